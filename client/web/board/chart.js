// Draws a key's values over time as a line of steps. It is given only what has been verified.

import { summarize } from './format.js';

/**
 * @typedef {{time: number, fact: import('../vouch.js').Fact}} Point What a key held from a time on.
 * @typedef {{points: Point[], end: number}} Run Every value of a key, without a gap, up to the time `end`.
 * @typedef {{from: number, to: number}} Window
 */

export const WIDTH = 360;
const HEIGHT = 120;
const MARGIN = 8;

/** Returns the number that the watchlist would show for a fact, if it shows one. @param {import('../vouch.js').Fact} fact */
function numberOf(fact) {
  const digits = /^[$€£]?([-+]?(?:\d+|\d{1,3}(?:,\d{3})+)(?:\.\d+)?)%?$/.exec(summarize(fact).value)?.[1];
  const number = Number(digits?.replaceAll(',', ''));
  return fact.present && Number.isFinite(number) ? number : undefined;
}

/** A value is parsed once, however often it is drawn. @type {WeakMap<Point, number | undefined>} */
const numbers = new WeakMap();

/** @param {Point} point */
function numberAt(point) {
  if (!numbers.has(point)) numbers.set(point, numberOf(point.fact));
  return numbers.get(point);
}

/** @param {Window} window @param {number} time */
export const xOf = ({ from, to }, time) => Math.min(Math.max((time - from) / Math.max(to - from, 1), 0), 1) * WIDTH;

/**
 * Returns the SVG paths of the line and of a mark for each change, and the lowest and highest number. The line
 * breaks where the key was absent, held no number, or is not proven.
 * @param {Run[]} runs @param {Window} window
 */
export function plot(runs, window) {
  let low = Infinity;
  let high = -Infinity;
  for (const point of runs.flatMap(({ points }) => points)) {
    low = Math.min(low, numberAt(point) ?? Infinity);
    high = Math.max(high, numberAt(point) ?? -Infinity);
  }
  /** @param {number} number */
  const yOf = (number) => (high === low ? HEIGHT / 2 : MARGIN + ((high - number) / (high - low)) * (HEIGHT - 2 * MARGIN)).toFixed(1);
  let line = '';
  const marked = new Set();
  for (const { points, end } of runs) {
    let isDrawing = false;
    for (const [i, point] of points.entries()) {
      const number = numberAt(point);
      const x = xOf(window, point.time).toFixed(1);
      if (i > 0) marked.add(x);
      if (number !== undefined) line += `${isDrawing ? 'V' : `M${x} `}${yOf(number)}H${xOf(window, points[i + 1]?.time ?? end).toFixed(1)}`;
      isDrawing = number !== undefined;
    }
  }
  const marks = [...marked].map((x) => `M${x} ${HEIGHT}v-5`).join('');
  return { line, marks, range: low <= high ? { low, high } : undefined };
}
