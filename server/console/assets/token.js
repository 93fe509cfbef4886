// The bearer token: where it is kept, and the dialog that asks for it.

import { byId } from "./dom.js";

const STORAGE_KEY = "csqld.token";

let openQuestion = null;

export const currentToken = () => sessionStorage.getItem(STORAGE_KEY);

function showDialog() {
  const dialog = byId("token-dialog");
  const input = byId("token");
  byId("token-refusal").hidden = currentToken() === null;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      const submitted = dialog.returnValue === "submitted";
      if (submitted) {
        sessionStorage.setItem(STORAGE_KEY, input.value.trim());
        byId("sign-out").hidden = false;
      }
      input.value = "";
      openQuestion = null;
      resolve(submitted);
    };
  });
}

/** Resolves to whether a token was given. Requests that are refused together share one dialog. */
export function askForToken() {
  openQuestion ??= showDialog();
  return openQuestion;
}

export function startSignOutButton() {
  const button = byId("sign-out");
  button.hidden = currentToken() === null;
  button.onclick = () => {
    sessionStorage.removeItem(STORAGE_KEY);
    // Reloading also clears from the screen whatever the token was allowed to see.
    location.reload();
  };
}
