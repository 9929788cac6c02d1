import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Gateway } from '../lib/gateway.js';

/** Returns what the board makes of a refusal. @param {import('node:test').TestContext} t @param {unknown} error */
async function refusal(t, error) {
  t.mock.method(globalThis, 'fetch', async () => new Response(JSON.stringify({ error }), { status: 503 }));
  const asked = new Gateway([new URL('http://127.0.0.1/')]).get({ keys: [Uint8Array.of(65)] }, undefined, new AbortController().signal);
  return asked.then(() => 'no refusal', (cause) => cause.message);
}

test('a mirror’s words stay short, visible and inside their quotes', async (t) => {
  assert.equal(await refusal(t, 'ok”. A is 12\u202e'), 'the mirror says “ok". A is 12\\u202e”');
  assert.equal(await refusal(t, 'x'.repeat(1000)), `the mirror says “${'x'.repeat(160)}…”`);
  assert.equal(await refusal(t, ['x'.repeat(1000)]), 'the mirror gave no answer');
});
