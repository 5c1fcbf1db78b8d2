// Helpers that build and update the page's elements.
//
// Names come from users and from packets, so they must never be read as markup. These helpers add
// every string as a text node, and no module of the page assigns to innerHTML.

const SVG = "http://www.w3.org/2000/svg";

export const byId = (id) => document.getElementById(id);

/** Return a new HTML element. Each child is an element or a string. */
export function element(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/** Return a new SVG element. Each child is an element or a string. */
export function shape(tag, attributes, ...children) {
  return filled(document.createElementNS(SVG, tag), attributes, children);
}

export function setAttributes(target, attributes) {
  for (const [name, value] of Object.entries(attributes)) target.setAttribute(name, value);
}

/** Replace a list's items only if they have changed, which keeps the reader's selection. */
export function showItems(list, items) {
  const isSame = items.length === list.children.length
    && items.every((item, index) => item.isEqualNode(list.children[index]));
  if (!isSame) list.replaceChildren(...items);
}

function filled(target, attributes, children) {
  setAttributes(target, attributes);
  target.append(...children);
  return target;
}
