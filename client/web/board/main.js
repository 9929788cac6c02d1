// Starts the quote board. The trust file and the list of mirrors come from the page's own origin:
// neither a mirror nor the URL has any say in them.

import { Gateway } from '../lib/gateway.js';
import { loadRoot, RootSession } from '../lib/root.js';
import { loadTrust, Session } from '../vouch.js';
import { AlteringGateway } from './alter.js';
import { renderBanner } from './banner.js';
import { find, oncePerFrame, setText } from './dom.js';
import { fingerprint, hex, sentence } from './format.js';
import { Inspector } from './inspector.js';
import { Watchlist } from './watchlist.js';

const HOME = new URL('..', import.meta.url);
const TICK = 200;
const MAX_KEY = 1024;

/** @param {string} title @param {string} text */
function notify(title, text) {
  setText(find('#notice-title'), title);
  setText(find('#notice-text'), text);
  find('#notice').hidden = false;
}

/** @param {string} name */
async function fetchOwn(name) {
  const response = await fetch(new URL(name, HOME), { mode: 'same-origin', redirect: 'error', cache: 'no-cache' });
  if (!response.ok) throw new Error(`${name} is missing beside this page (HTTP ${response.status})`);
  return response;
}

/** A static host may serve a root file as trust.json. vouch's own server says instead that it has one beside that. */
async function openSession() {
  const response = await fetchOwn('trust.json');
  const file = await (response.headers.has('Vouch-Root') ? await fetchOwn('root.json') : response).text();
  if (!file.includes('"root_key"')) return new Session(await loadTrust(file));
  const storageKey = `vouch-root-${hex((await loadRoot(file)).id)}`;
  const root = await loadRoot(file, unlessBlocked(() => localStorage.getItem(storageKey)) ?? undefined);
  const onChange = (/** @type {object} */ later) => unlessBlocked(() => localStorage.setItem(storageKey, JSON.stringify(later)));
  return new RootSession(root, new Gateway(mirrors()), { onChange });
}

/** A browser may refuse storage, and the page then remembers nothing. @template T @param {() => T} use */
function unlessBlocked(use) {
  try {
    return use();
  } catch {
    return undefined;
  }
}

function mirrors() {
  const listed = find('meta[name="vouch-mirrors"]').getAttribute('content')?.match(/\S+/g);
  return listed?.map((url) => new URL(url.replace(/\/?$/, '/'), HOME)) ?? [HOME];
}

/** @param {(key: import('../vouch.js').Bytes) => void} inspect */
function listenForSearches(inspect) {
  const query = /** @type {HTMLInputElement} */ (find('#query')), key = () => new TextEncoder().encode(query.value);
  query.addEventListener('input', () => query.setCustomValidity(key().length > MAX_KEY ? 'A key has at most 1,024 bytes.' : ''));
  find('#search').addEventListener('submit', (event) => {
    event.preventDefault();
    inspect(key());
  });
}

/** @param {Session} session */
function start(session) {
  const changed = oncePerFrame(render);
  /** @type {import('./feed.js').Source} */
  const source = { gateway: new AlteringGateway(mirrors()), archive: new AlteringGateway(mirrors()), session, changed };
  const watchlist = new Watchlist(source, (key) => inspector.open(key));
  const inspector = new Inspector(source, watchlist);

  function render() {
    const [first] = watchlist.keys;
    const isBesideList = () => find('#inspector').offsetWidth > 0;
    if (first && !inspector.key && isBesideList()) inspector.select(first);
    renderBanner(watchlist.feed);
    watchlist.render(inspector.key);
    inspector.render();
    setText(find('#origin'), `Page and trust file from ${HOME.host}, dictionary ${fingerprint(session.trust.id)}. `
      + `Answers from the mirror at ${source.gateway.current.host}, which need not be trusted.`);
    if (source.fork) {
      notify('Do not trust this dictionary', `${sentence(source.fork.message)} Keep both bases as evidence:\n\n`
        + source.fork.evidence.map(({ bytes }) => hex(bytes)).join('\n\n'));
    }
  }

  // A hidden tab gives up its connections, of which a browser allows few.
  function reconnect() {
    if (document.hidden) {
      watchlist.feed?.stop();
      inspector.stop();
    } else {
      watchlist.resume();
      inspector.resume();
    }
    changed();
  }

  const tamper = /** @type {HTMLInputElement} */ (find('#tamper'));
  tamper.addEventListener('change', () => {
    source.gateway.altering = tamper.checked;
    source.archive.altering = tamper.checked;
    reconnect();
  });
  document.addEventListener('visibilitychange', reconnect);
  listenForSearches((key) => inspector.open(key));
  find('#range').hidden = session.trust.hashed;
  setText(find('#dictionary'), session.trust.name);
  find('#board').hidden = find('#tamper-switch').hidden = false;
  setInterval(changed, TICK);
  reconnect();
}

if (globalThis.crypto?.subtle) {
  openSession().then(start).catch((error) => notify('The board cannot start', sentence(error.message)));
} else {
  notify('This page cannot verify anything here',
    'Browsers offer WebCrypto only on secure origins, and this one is not. Open the page over HTTPS or on localhost. '
    + 'No values are shown, because none could be checked.');
}
