// A textarea over a mirror that colours its text and marks errors. Undo, selection, input
// methods and screen readers are thus the browser's own.

import { element } from "./dom.js";
import { offsetOf, tokenize } from "./sql.js";

// Colouring more than this on every key would make typing lag.
const LONGEST_COLOURED = 20_000;

const COLOURED_KINDS = new Set(["keyword", "string", "number", "comment"]);

/** Splits the token at `offset`, so that the error runs from there to the token's end. */
function* withErrorAt(offset, tokens) {
  let marked = false;
  for (const token of tokens) {
    const cut = offset - token.start;
    if (cut < 0 || cut >= token.text.length) {
      yield token;
      continue;
    }
    const [wrong] = token.text.slice(cut).split("\n", 1);
    yield { kind: token.kind, text: token.text.slice(0, cut) };
    yield { kind: "error", text: wrong };
    yield { kind: token.kind, text: token.text.slice(cut + wrong.length) };
    marked = true;
  }
  if (!marked) {
    yield { kind: "error", text: "" };
  }
}

function renderLines(tokens, coloured) {
  const lines = document.createDocumentFragment();
  const startLine = () => lines.appendChild(element("div.editor-line"));
  let line = startLine();
  for (const { kind, text } of tokens) {
    text.split("\n").forEach((part, index) => {
      if (index > 0) {
        line = startLine();
      }
      if (kind === "error") {
        line.append(element("mark", part || null));
      } else {
        line.append(coloured && COLOURED_KINDS.has(kind) ? element(`span.sql-${kind}`, part) : part);
      }
    });
  }
  lines.normalize();
  return lines;
}

export class Editor {
  #input;
  #mirror;
  #onChange;

  constructor(input, mirror, onChange) {
    this.#input = input;
    this.#mirror = mirror;
    this.#onChange = onChange;
    input.oninput = () => this.#changed();
  }

  get text() {
    return this.#input.value;
  }

  set text(sql) {
    this.#input.value = sql;
    this.#changed();
  }

  markError(position) {
    this.#render(offsetOf(this.text, position));
    this.#mirror.querySelector("mark").scrollIntoView({ block: "nearest" });
  }

  clearError() {
    this.#render(null);
  }

  moveCaretTo(position) {
    const offset = offsetOf(this.text, position);
    this.#input.focus();
    this.#input.setSelectionRange(offset, offset);
  }

  #changed() {
    this.clearError();
    this.#onChange();
  }

  #render(errorOffset) {
    const { text } = this;
    const coloured = text.length <= LONGEST_COLOURED;
    const plainTokens = coloured ? tokenize(text) : [{ text }];
    const tokens = errorOffset === null ? plainTokens : withErrorAt(errorOffset, tokenize(text));
    this.#mirror.replaceChildren(renderLines(tokens, coloured));
    this.#input.ariaInvalid = String(errorOffset !== null);
    // The browser may have scrolled to the caret before the mirror grew to make room for it.
    this.#input.scrollTop = 0;
  }
}
