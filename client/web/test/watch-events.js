// Runs the watches that integration/browser describes in its one argument, and prints their events, one to a line.

import { loadRoot, RootSession } from '../lib/root.js';
import { Gateway, Watch } from '../lib/watch.js';
import { loadTrust, Refusal, Session, textOf } from '../vouch.js';

const { trust, watches } = JSON.parse(process.argv[2]);

/** @param {import('../vouch.js').Fact[]} facts */
const valuesOf = (facts) => Object.fromEntries(facts.map((fact) => [textOf(fact.key), fact.present ? textOf(fact.value) : '']));

/** @param {any} settings @param {number} index */
async function run({ mirrors, question, strict, maxAge }, index) {
  let now = 0; // as the watch last read it
  const options = { maxAge, now: () => (now = Date.now()) };
  const isRoot = 'root_key' in JSON.parse(trust);
  const session = isRoot ? new RootSession(await loadRoot(trust), new Gateway(mirrors), options) : new Session(await loadTrust(trust), options);
  const watch = new Watch(session, new Gateway(mirrors), question, { strict });
  for await (const event of watch) {
    console.log(JSON.stringify({
      watch: index,
      kind: event.kind,
      epoch: 'basis' in event ? event.basis.epoch : 0,
      values: 'facts' in event ? valuesOf(event.facts) : {},
      gap: 'gap' in event ? event.gap?.reason : undefined,
      error: 'error' in event ? `${event.error instanceof Refusal ? event.error.kind : event.error.name}: ${event.error.message}` : '',
      shown: valuesOf(watch.facts),
      proven: watch.basis?.epoch,
      freshFor: Math.min(watch.basis?.expires ?? 0, (watch.basis?.issued ?? 0) + (maxAge ?? Infinity)) - now,
    }));
  }
}

await Promise.all(watches.map(run));
