// Reads the chains of differential_chains_test.go from standard input, and prints what each proof does.

import { text } from 'node:stream/consumers';
import { play } from './chains.js';
import { trustOf } from './vectors.js';

const outcomes = [];
for (const vector of JSON.parse(await text(process.stdin))) outcomes.push(await play(await trustOf(vector), vector));
console.log(JSON.stringify(outcomes));
