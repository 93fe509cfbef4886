// The button that overrides the system's choice of light or dark.

import { byId } from "./dom.js";

const STORAGE_KEY = "csqld.theme";

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

const systemTheme = () => (systemIsDark.matches ? "dark" : "light");

const currentTheme = () => localStorage.getItem(STORAGE_KEY) ?? systemTheme();

function applyTheme() {
  document.documentElement.dataset.theme = currentTheme();
  byId("theme").title = byId("theme").ariaLabel = currentTheme() === "dark" ? "Light theme" : "Dark theme";
}

export function startThemeButton() {
  byId("theme").onclick = () => {
    const wanted = currentTheme() === "dark" ? "light" : "dark";
    // Switching back to the system's theme means following the system again.
    if (wanted === systemTheme()) {
      localStorage.removeItem(STORAGE_KEY);
    } else {
      localStorage.setItem(STORAGE_KEY, wanted);
    }
    applyTheme();
  };
  systemIsDark.onchange = applyTheme;
  applyTheme();
}
