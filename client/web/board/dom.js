// The page's few ways of writing to the document. None of them parses markup.

/** @param {string} selector @param {ParentNode} [within] */
export const find = (selector, within = document) => /** @type {HTMLElement} */ (within.querySelector(selector));

/** @param {string} selector */
export const copyOf = (selector) =>
  /** @type {DocumentFragment} */ (/** @type {HTMLTemplateElement} */ (find(selector)).content.cloneNode(true));

/** Leaves equal text alone, which keeps a selection and spares a screen reader. @param {Element} node @param {string} text */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** @param {string} tag @param {string} className @param {(string | Node)[]} children */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** @param {HTMLElement} node @param {import('./feed.js').State} state */
export function setIcon(node, state) {
  if (node.dataset.state !== state) find('use', node).setAttribute('href', `#icon-${state}`);
  node.dataset.state = state;
}

const LABELS = { waiting: 'Waiting', verified: 'Verified', expired: 'Expired', rejected: 'Rejected' };

/** Shows a state by word, shape and colour. @param {HTMLElement} badge @param {import('./feed.js').State} state */
export function setBadge(badge, state) {
  if (!badge.firstChild) badge.append(copyOf('#badge'));
  setIcon(badge, state);
  setText(find('span', badge), LABELS[state]);
}

/** Offers JSON text as a download. @param {string} name @param {string} text */
export function saveFile(name, text) {
  const link = document.createElement('a');
  link.href = URL.createObjectURL(new Blob([text], { type: 'application/json' }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** Returns a function that has `paint` called before the next frame, once however often it was asked. @param {() => void} paint */
export function oncePerFrame(paint) {
  let requested = false;
  return () => {
    if (requested) return;
    requested = true;
    requestAnimationFrame(() => {
      requested = false;
      paint();
    });
  };
}
