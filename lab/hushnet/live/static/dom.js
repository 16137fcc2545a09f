export const byId = (id) => document.getElementById(id);

export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

// All text reaches the page here, so none is read as markup. Unchanged text keeps its selection.
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// An element that takes room only while it has something to say.
export function announce(element, text) {
  write(element, text);
  element.hidden = !text;
}

export function writeStatus(element, status) {
  write(element, status);
  element.dataset.status = status;
}

// Keeps the children that are there, so that focus and a click under way survive an update.
export function resize(parent, count, make) {
  while (parent.children.length > count) parent.lastElementChild.remove();
  while (parent.children.length < count) parent.append(make());
  return [...parent.children];
}

export const counted = (number) => number.toLocaleString("en-US");
