// Says in words how a feed stands.

import { find, setIcon, setText } from './dom.js';
import { duration, sentence } from './format.js';

/** Returns the reason for a state other than verified. @param {import('./feed.js').Feed} feed */
export function explain({ state, source, refusal, basis, trouble }) {
  const cause = trouble && ` ${sentence(trouble)} Trying again.`;
  if (state === 'rejected') {
    const why = sentence((source.fork ?? refusal)?.message ?? 'the answer was refused');
    return source.gateway.altering ? `You altered the answer on its way in. ${why}` : why;
  }
  if (state === 'expired') return `${basis ? 'No fresh proof has come' : 'The mirror’s proof is too old by this device’s clock'}.${cause}`;
  return cause.trim() || 'Asking the mirror for a proof.';
}

const TITLES = { waiting: 'Waiting for a proof', verified: 'Verified in this browser', expired: 'Expired: do not rely on these values', rejected: 'Answer rejected' };

/** @param {import('./feed.js').LiveFeed | undefined} feed It is missing while there is nothing to watch. */
export function renderBanner(feed) {
  const state = feed?.state ?? 'waiting';
  const basis = feed?.basis;
  const now = Date.now();
  const signed = basis && `${duration(now - basis.issued)} ago`;
  let text = 'Search for a key, and this browser will check the proof.';
  if (feed && basis && state === 'verified') {
    // No word of a mirror's may stand under this title.
    text = `Every value is signed. Nothing is left out up to epoch ${basis.epoch.toLocaleString('en')}, signed ${signed}.`;
    if (feed.trouble) text += ' Reconnecting to the mirror.';
  } else if (feed) {
    text = explain(feed) + (basis ? ` Shown below is the last verified state, from ${signed}.` : '');
  }
  setIcon(find('#banner'), state);
  setText(find('#banner-title'), feed ? TITLES[state] : 'Nothing to verify yet');
  setText(find('#banner-text'), text);
  const left = basis && state === 'verified' ? (basis.expires - now) / (basis.expires - basis.issued) : 0;
  find('#validity').setAttribute('value', left.toFixed(3));
}
