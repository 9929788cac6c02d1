// The live table, and the reader's choice of keys for it.

import { copyOf, find, setBadge, setText } from './dom.js';
import { LiveFeed } from './feed.js';
import { byteSize, display, duration, hex, milliseconds, summarize } from './format.js';

/** @typedef {import('../vouch.js').Bytes} Bytes */

const FIRST_KEYS = 10;
// Keys travel in a URL, three characters to a byte, and a gateway takes 64 KiB of headers.
const MAX_KEYS = 50;
const MAX_KEY_BYTES = 16_000;

/** @param {Bytes[]} keys */
const fits = (keys) => keys.length <= MAX_KEYS && keys.reduce((n, key) => n + key.length, 0) <= MAX_KEY_BYTES;

const rangeInput = () => /** @type {HTMLInputElement} */ (find('#range input'));

/** Reads what the reader typed: FROM..TO, where either may be left out, or else a prefix. @param {string} text */
function parseRange(text) {
  const at = text.indexOf('..');
  return at < 0 ? { prefix: text } : { from: text.slice(0, at), to: text.slice(at + 2) };
}

export class Watchlist {
  /** @type {LiveFeed | undefined} */
  feed;
  /** The reader's keys. Until there is a choice, the list follows the dictionary's first keys. @type {Bytes[] | undefined} */
  #chosen;
  /** The prefix or range that is listed in place of those keys, as the reader typed it. */
  #range = '';
  /** @type {Map<string, HTMLElement>} */
  #rows = new Map();
  /** @type {import('../vouch.js').Fact[] | undefined} */
  #drawn;

  /** @param {import('./feed.js').Source} source @param {(key: Bytes) => void} inspect */
  constructor(source, inspect) {
    this.source = source;
    this.inspect = inspect;
    const { session } = source;
    const firstGeneration = 'root' in session ? session.root.delegations[0].generation : session;
    this.storageKey = `vouch-watchlist-${hex(firstGeneration.trust.id)}`;
    find('#reset').addEventListener('click', () => this.#reset());
    find('#range').addEventListener('submit', (event) => {
      event.preventDefault();
      this.#show(this.#chosen, rangeInput().value);
    });
    this.#follow(this.#saved());
  }

  get keys() {
    if (this.#chosen) return this.#chosen;
    return this.feed?.facts.slice(0, this.#range ? MAX_KEYS : FIRST_KEYS).map(({ key }) => key) ?? [];
  }

  /** Returns when the value that the list shows for a key was set, or 0. @param {Bytes} key */
  updated(key) {
    const fact = this.feed?.facts.find((other) => hex(other.key) === hex(key));
    return fact?.present ? fact.updated : 0;
  }

  /** @param {Bytes} key */
  has(key) {
    return this.keys.some((other) => hex(other) === hex(key));
  }

  /** @param {Bytes} key */
  hasRoomFor(key) {
    return fits([...this.keys, key]);
  }

  /** @param {Bytes} key */
  toggle(key) {
    this.#choose(this.has(key) ? this.keys.filter((other) => hex(other) !== hex(key)) : [...this.keys, key]);
  }

  #saved() {
    try {
      /** @type {Bytes[]} */
      const keys = JSON.parse(localStorage.getItem(this.storageKey) ?? '').map((/** @type {number[]} */ key) => Uint8Array.from(key));
      return fits(keys) ? keys : undefined;
    } catch {
      return undefined;
    }
  }

  /** @param {Bytes[] | undefined} keys */
  #choose(keys) {
    try {
      if (keys) localStorage.setItem(this.storageKey, JSON.stringify(keys.map((key) => [...key])));
      else localStorage.removeItem(this.storageKey);
    } catch {
      // Without storage the choice lasts as long as the page.
    }
    this.#show(keys, '');
  }

  /** Goes back from a range to the reader's keys, or from those to the dictionary's first. */
  #reset() {
    this.#choose(this.#range ? this.#chosen : undefined);
  }

  /** @param {Bytes[] | undefined} keys @param {string} range */
  #show(keys, range) {
    this.#range = range;
    rangeInput().value = range;
    this.#follow(keys);
    this.resume();
    this.source.changed();
  }

  /** @param {Bytes[] | undefined} keys */
  #follow(keys) {
    this.feed?.stop();
    this.#chosen = keys;
    if (this.#range) this.feed = new LiveFeed(this.source, { ...parseRange(this.#range), limit: MAX_KEYS });
    else if (keys?.length) this.feed = new LiveFeed(this.source, { keys });
    else if (keys || this.source.session.trust.hashed) this.feed = undefined;
    else this.feed = new LiveFeed(this.source, { prefix: '', limit: FIRST_KEYS });
  }

  resume() {
    this.feed?.watch();
  }

  /** @param {Bytes | undefined} selected */
  render(selected) {
    const { facts, cost, state = 'waiting', changes = 0, gap = '' } = this.feed ?? {};
    if (facts !== this.#drawn) this.#draw(facts ?? []);
    this.#drawn = facts;
    for (const fact of facts ?? []) {
      const item = /** @type {HTMLElement} */ (this.#rows.get(hex(fact.key))), row = find('.row', item);
      row.dataset.state = state;
      row.setAttribute('aria-current', String(!!selected && hex(selected) === hex(fact.key)));
      setBadge(find('.badge', row), state);
      setText(find('.age', row), fact.present ? `set ${duration(Date.now() - fact.updated)} ago` : '');
    }
    const counted = changes > 0 ? `${changes.toLocaleString('en')} ${changes === 1 ? 'change' : 'changes'} verified. ` : '';
    setText(find('#cost'), cost && state === 'verified' ? `${counted}Last proof: ${byteSize(cost.bytes)}, checked in ${milliseconds(cost.milliseconds)}` : '');
    setText(find('#gap'), gap);
    setText(find('#extent'), this.#extent());
    find('#reset').hidden = !this.#chosen && !this.#range;
  }

  /** Keeps each key's element, so that focus and a press in progress outlast an update. @param {import('../vouch.js').Fact[]} facts */
  #draw(facts) {
    const list = find('#rows'), before = this.#rows;
    this.#rows = new Map(facts.map(({ key }) => [hex(key), before.get(hex(key)) ?? this.#newRow(key)]));
    for (const [id, item] of before) if (!this.#rows.has(id)) item.remove();
    [...this.#rows.values()].forEach((item, i) => list.children[i] === item || list.insertBefore(item, list.children[i] ?? null));
    for (const fact of facts) {
      const row = find('.row', this.#rows.get(hex(fact.key))), cell = find('.value', row), { name, value, change } = summarize(fact);
      if (cell.textContent && cell.textContent !== value && !matchMedia('(prefers-reduced-motion)').matches) {
        cell.animate({ backgroundColor: ['#6c8cff55', '#6c8cff00'] }, 600);
      }
      const direction = Math.sign(parseFloat(change)) || 0;
      row.dataset.kind = !fact.present ? 'absent' : /^[-+$€£]?[\d.,]+%?$/.test(value) ? 'number' : 'text';
      row.dataset.direction = ['down', 'flat', 'up'][direction + 1];
      setText(cell, value);
      setText(find('.name', row), name);
      setText(find('.change', row), change);
    }
  }

  /** @param {Bytes} key */
  #newRow(key) {
    const item = find('li', copyOf('#row'));
    setText(find('.key', item), display(key));
    find('.row', item).addEventListener('click', () => this.inspect(key));
    return item;
  }

  #extent() {
    if (!this.feed) {
      const why = this.source.session.trust.hashed ? 'This dictionary hides its keys’ names, so it cannot be listed.' : 'The watchlist is empty.';
      return `${why} Search for a key to add it.`;
    }
    if (!this.feed.basis) return 'Nothing is shown until it has been verified.';
    if (this.#range) return this.#rangeExtent(this.feed);
    if (this.#chosen) return 'Your keys, remembered in this browser.';
    if (this.feed.isPartial) return 'The dictionary’s first keys. Search to add any other.';
    if (this.feed.state !== 'verified') return 'The whole dictionary, as last verified.';
    return this.feed.facts.length > 0 ? 'Proven complete: the dictionary has no other key.' : 'Proven empty. Keys will appear here as they are written.';
  }

  /** @param {LiveFeed} feed */
  #rangeExtent({ isPartial, state, facts }) {
    if (isPartial) return 'The first keys of the range. Narrow it to see others.';
    if (state !== 'verified') return 'The whole range, as last verified.';
    return facts.length > 0 ? 'Proven complete: the range has no other key.' : 'The range is proven empty. Keys will appear here as they are written.';
  }
}
