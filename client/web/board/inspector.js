// One key's own proof: its verdict, figures, chain and receipt.

import { visible } from '../lib/text.js';
import { receiptOf, textOf } from '../vouch.js';
import { explain } from './banner.js';
import { element, find, saveFile, setBadge, setText } from './dom.js';
import { PolledFeed } from './feed.js';
import { display, duration, fieldsOf, fingerprint, milliseconds, proofSize } from './format.js';
import { HistoryPanel } from './history.js';

/** @typedef {import('../vouch.js').Bytes} Bytes @typedef {import('../vouch.js').Reading} Reading */

const REFRESH = 1000;
const SOONEST_REFRESH = 250;
const SUGGESTIONS = 6;
const MAX_FIELDS = 40;

/** Says why an entry settles the question. @param {Reading} reading @param {boolean} hashed */
function describeEntry({ facts: [fact], chains: [{ entries: [{ key, next }] }] }, hashed) {
  const name = (/** @type {Bytes} */ position) => (hashed ? `hash ${fingerprint(position).slice(0, 9)}` : visible(display(position), 40));
  if (fact.present) return next.length > 0 ? `Key, value, time and the next key, ${name(next)}` : 'Key, value and time; no key follows';
  if (key.length === 0) return next.length > 0 ? `Nothing comes before ${name(next)}` : 'The dictionary is empty';
  return next.length > 0 ? `Nothing lies between ${name(key)} and ${name(next)}` : `Nothing comes after ${name(key)}`;
}

/** @param {Reading} reading @param {import('../vouch.js').Trust} trust */
function chainOf(reading, trust) {
  const { basis, chains: [{ entries, levels }] } = reading;
  /** @param {string} kind @param {string} title @param {string} text @param {string} code */
  const link = (kind, title, text, code) => element('li', kind, element('b', '', title), element('code', '', code), element('span', '', text));
  return [
    link('entry', 'Entry', describeEntry(reading, trust.hashed), fingerprint(entries[0].digest)),
    ...levels.map(([{ digest }], level) => {
      const top = level === levels.length - 1;
      return link('group', top ? 'Root' : `Level ${level} group`, `A witness proves it holds ${level ? `the level ${level - 1} group` : 'the entry'}`, fingerprint(digest));
    }),
    link('signed', 'Signed root', `The same hash, signed for epoch ${basis.epoch.toLocaleString('en')}`, fingerprint(basis.root)),
  ];
}

/** @param {import('../vouch.js').Fact} fact */
function fieldRows(fact) {
  if (!fact.present) return [];
  const fields = fieldsOf(fact.value);
  const rows = fields && fields.length <= MAX_FIELDS
    ? fields.map(([name, text]) => [visible(name, 60), visible(text)])
    : [['value', display(fact.value) || '(empty)']];
  return rows.flatMap(([name, text]) => [element('dt', '', name), element('dd', '', text)]);
}

export class Inspector {
  /** @type {Bytes | undefined} */
  key;
  /** @type {PolledFeed | undefined} */
  #feed;
  /** Keys that start like an absent one. @type {PolledFeed | undefined} */
  #nearby;
  /** @type {Reading | undefined} */
  #drawn;
  /** @type {Element | null} */
  #opener = null;
  #wake = () => {};

  /** @param {import('./feed.js').Source} source @param {import('./watchlist.js').Watchlist} watchlist */
  constructor(source, watchlist) {
    this.source = source;
    this.watchlist = watchlist;
    this.history = new HistoryPanel(source);
    find('#close').addEventListener('click', () => this.#close());
    document.addEventListener('keydown', (event) => event.key === 'Escape' && this.#close());
    find('#download').addEventListener('click', () => this.#download());
    find('#follow').addEventListener('click', () => this.key && watchlist.toggle(this.key));
  }

  /** Shows a key's proof. @param {Bytes} key */
  select(key) {
    this.stop();
    this.key = key;
    this.#feed = new PolledFeed(this.source, { keys: [key] });
    this.#nearby = undefined;
    this.history.select(key);
    this.resume();
    this.source.changed();
  }

  /** Selects a key at the reader's wish: on a narrow screen the proof then covers the list. @param {Bytes} key */
  open(key) {
    this.select(key);
    if (!find('#inspector').contains(document.activeElement)) this.#opener = document.activeElement;
    document.body.classList.add('inspecting');
    find('#inspector').focus();
  }

  #close() {
    if (!find('#close').offsetParent) return; // beside the list, there is nothing to close
    document.body.classList.remove('inspecting');
    this.stop();
    this.key = this.#feed = this.#nearby = undefined;
    this.source.changed();
    if (this.#opener instanceof HTMLElement) this.#opener.focus();
  }

  stop() {
    this.#feed?.stop();
    this.#nearby?.stop();
    this.history.stop();
  }

  resume() {
    if (this.key) this.history.resume();
    this.#feed?.poll(() => new Promise((resolve) => {
      setTimeout(() => { this.#wake = () => resolve(undefined); }, SOONEST_REFRESH);
      setTimeout(resolve, REFRESH);
    }));
  }

  render() {
    const feed = this.#feed, key = this.key;
    find('#proof').hidden = !key;
    find('#proof-hint').hidden = !!key;
    if (!feed || !key) return;
    this.history.render();
    const { reading, state } = feed, fact = reading?.facts[0], watched = this.watchlist.has(key);
    // Keep step with the list, so that the two do not show different values for long.
    if (reading && state === 'verified' && reading.basis.issued < this.watchlist.updated(key)) this.#wake();

    find('#inspector').dataset.state = state;
    setText(find('#proof-key'), display(key));
    setBadge(find('#proof-badge'), state);
    const proven = fact?.present ? 'Proven present, with this value.' : 'Proven absent: the dictionary has no such key.';
    setText(find('#verdict'), state === 'verified' ? proven : explain(feed) + (reading ? ' Below is the last proof that held.' : ''));
    find('#download').toggleAttribute('disabled', !reading);
    find('#follow').toggleAttribute('disabled', !watched && !this.watchlist.hasRoomFor(key));
    setText(find('#follow'), watched ? 'Stop watching' : this.watchlist.hasRoomFor(key) ? 'Add to watchlist' : 'Watchlist is full');
    this.#suggest(key, state === 'verified' && !fact?.present);
    find('#evidence').hidden = !reading;
    if (!reading) return;
    setText(find('#proof-age'), duration(Date.now() - reading.basis.issued));
    if (reading === this.#drawn) return;
    this.#drawn = reading;
    setText(find('#proof-size'), proofSize(reading));
    setText(find('#proof-time'), milliseconds(feed.checkTime));
    replace(find('#fields'), fieldRows(reading.facts[0]));
    replace(find('#chain'), chainOf(reading, this.source.session.trust));
  }

  /** @param {Bytes} key @param {boolean} absent */
  #suggest(key, absent) {
    if (absent && !this.source.session.trust.hashed) {
      const capitals = new TextEncoder().encode((textOf(key) ?? '').replace(/[a-z]/g, (c) => c.toUpperCase()));
      // Symbols are mostly in capitals, and phones type in lower case.
      const retry = this.#nearby?.reading?.facts.length === 0 && capitals.length > 0 && String(this.#nearby.reading.range?.from) !== String(capitals);
      if (!this.#nearby || retry) {
        const nearby = (this.#nearby = new PolledFeed(this.source, { prefix: retry ? capitals : key, limit: SUGGESTIONS }));
        nearby.poll(async () => nearby.stop());
      }
    }
    const facts = (absent && this.#nearby?.reading?.facts.slice(0, SUGGESTIONS)) || [];
    find('#nearby').hidden = facts.length === 0;
    replace(find('#nearby'), [element('span', '', 'Did you mean'), ...facts.map((fact) => {
      const button = element('button', '', display(fact.key));
      button.addEventListener('click', () => this.open(fact.key));
      return button;
    })]);
  }

  #download() {
    const reading = this.#feed?.reading;
    if (!reading) return;
    const { session } = this.source;
    const delegations = 'root' in session ? session.root.forReceipt() : {};
    const receipt = `${JSON.stringify({ ...receiptOf(session.trust, reading), ...delegations }, null, 2)}\n`;
    saveFile(`receipt-${display(reading.facts[0].key).replace(/[^\w-]/g, '_').slice(0, 40)}-${reading.basis.epoch}.json`, receipt);
  }
}

/** Replaces an element's children, unless the new ones read the same. @param {HTMLElement} parent @param {HTMLElement[]} children */
function replace(parent, children) {
  const same = children.length === parent.children.length && children.every((child, i) => child.isEqualNode(parent.children[i]));
  if (!same) parent.replaceChildren(...children);
}
