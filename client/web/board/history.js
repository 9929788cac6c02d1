// The inspected key's past: a chart of its verified changes, and the proof of any one moment.

import { Complaint } from '../lib/gateway.js';
import { readHistory, readPast } from '../lib/past.js';
import { Refusal } from '../vouch.js';
import { plot, WIDTH, xOf } from './chart.js';
import { find, saveFile, setText } from './dom.js';
import { display, sentence, summarize } from './format.js';

/**
 * @typedef {import('../vouch.js').Bytes} Bytes
 * @typedef {import('../lib/past.js').Moment} Moment
 * @typedef {import('./chart.js').Run} Run
 */

const REFRESH = 2000;
const FIRST_TRY = 200; // while the page has no epoch to count back from
const MAX_POINTS = 50_000;

/** @param {number} time */
const clock = (time) => new Date(time).toLocaleTimeString('en-GB');

/** Returns a time as a field of the type datetime-local holds it. @param {number} time */
const localText = (time) => new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, -1);

/** @param {number} time */
const exact = (time) => localText(time).replace('T', ' ');

/** @param {import('../vouch.js').Fact} fact */
const identity = (fact) => (fact.present ? `${fact.updated} ${fact.value}` : '');

/** @param {unknown} error */
function explain(error) {
  if (error instanceof Complaint && error.oldest) return `The mirror says that it lacks that moment, and has history from ${exact(error.oldest.time)}.`;
  if (error instanceof Complaint && error.status === 410) return 'The mirror says that it has no history for that.';
  const why = sentence(error instanceof Error ? error.message : String(error));
  return error instanceof Refusal && error.kind !== 'expired' ? `Rejected. ${why}` : why;
}

/** Keeps the verified changes of one key over the latest stretch of time. */
class Series {
  /** @type {Run[]} */
  runs = [];
  trouble = '';
  /** Where the next request starts. @type {Moment | undefined} */
  #after;
  #hasGap = true;
  #hasAsked = false;

  /** @param {import('./feed.js').Source} source @param {Bytes} key @param {number} length In milliseconds. */
  constructor(source, key, length) {
    this.source = source;
    this.key = key;
    this.length = length;
  }

  /** Runs until the signal aborts. @param {AbortSignal} signal */
  async follow(signal) {
    while (!signal.aborted) {
      const { seen } = this.source.session;
      // The last moments of a span take a proof for each epoch, so the chart stays a little behind.
      const movedOn = seen && await this.#extend(seen.issued - Math.min((seen.expires - seen.issued) / 4, REFRESH * 2), signal);
      this.source.changed();
      if (!movedOn) await new Promise((resolve) => { setTimeout(resolve, seen ? REFRESH : FIRST_TRY); });
    }
  }

  /** Reports whether to ask again at once, from where the mirror says that its history starts. @param {number} end @param {AbortSignal} signal */
  async #extend(end, signal) {
    const { session, archive } = this.source;
    const lastEnd = this.runs.at(-1)?.end ?? 0;
    if (end <= lastEnd) return false;
    if (!this.#after || (lastEnd > 0 && lastEnd < end - this.length)) {
      this.runs = [];
      this.#skipTo({ time: end - this.length });
    }
    if (this.#after && 'time' in this.#after && end <= this.#after.time) return false;
    const mirror = archive.current;
    const isFirstOffer = !this.#hasAsked;
    this.#hasAsked = true;
    try {
      for await (const page of readHistory(session, archive, this.key, { after: this.#after, until: { time: end }, signal })) this.#add(page);
      this.#trim(end - this.length);
      this.trouble = '';
    } catch (error) {
      if (signal.aborted) return false;
      const offer = error instanceof Complaint ? error.oldest : undefined;
      const after = this.#after;
      if (offer && offer.time > (after && 'time' in after ? after.time : lastEnd)) {
        this.#skipTo(offer);
        return isFirstOffer;
      }
      this.trouble = explain(error);
      archive.leave(mirror);
    }
    return false;
  }

  /** @param {Moment} moment */
  #skipTo(moment) {
    this.#after = moment;
    this.#hasGap = true;
  }

  /** @param {import('../lib/past.js').PastReading & {history: import('../lib/past.js').History}} page */
  #add({ at, basis, facts: [fact], history: { until, changes } }) {
    const time = 'time' in at ? at.time : basis.issued;
    const last = this.runs.at(-1)?.points.at(-1);
    // A page starts from another state only if a takeover has abandoned what the chart shows.
    if (!this.#hasGap && last && identity(last.fact) !== identity(fact)) this.runs = [];
    if (this.#hasGap || this.runs.length === 0) this.runs.push({ points: [{ time, fact }], end: time });
    const run = this.runs[this.runs.length - 1];
    for (const change of changes) run.points.push({ time: change.basis.issued, fact: change.fact });
    run.end = Math.max(run.end, 'time' in until ? until.time : run.points[run.points.length - 1].time);
    this.runs = [...this.runs];
    this.#after = until;
    this.#hasGap = false;
    this.source.changed();
  }

  /** @param {number} from */
  #trim(from) {
    this.runs = this.runs.filter(({ end }) => end >= from).map(({ points, end }) => {
      const inForce = points.findLastIndex(({ time }) => time <= from);
      return { points: points.slice(Math.max(inForce, points.length - MAX_POINTS, 0)), end };
    });
  }
}

export class HistoryPanel {
  /** @type {Series | undefined} */
  #series;
  #following = new AbortController();
  #looking = new AbortController();
  /** @type {Run[] | undefined} */
  #drawn;
  /** @type {import('./chart.js').Window | undefined} */
  #window;
  /** The moment that was last proven. @type {{time: number, receipt: string, epoch: number} | undefined} */
  #moment;
  #length = /** @type {HTMLSelectElement} */ (find('#history-length'));
  #time = /** @type {HTMLInputElement} */ (find('#moment input'));

  /** @param {import('./feed.js').Source} source */
  constructor(source) {
    this.source = source;
    this.#length.addEventListener('change', () => {
      if (this.#series) this.select(this.#series.key);
      this.resume();
    });
    find('#moment').addEventListener('submit', (event) => {
      event.preventDefault();
      this.#lookAt(new Date(this.#time.value).getTime());
    });
    find('#chart').addEventListener('click', (event) => {
      const box = find('#chart').getBoundingClientRect();
      const window = this.#window;
      if (window) this.#lookAt(Math.round(window.from + ((event.clientX - box.left) / box.width) * (window.to - window.from)));
    });
    find('#moment-download').addEventListener('click', () => this.#moment && saveFile(`receipt-past-${this.#moment.epoch}.json`, this.#moment.receipt));
  }

  /** @param {Bytes} key */
  select(key) {
    this.#looking.abort();
    this.#series = new Series(this.source, key, Number(this.#length.value));
    this.#showMoment('', '');
  }

  stop() {
    this.#following.abort();
  }

  resume() {
    this.stop();
    this.#following = new AbortController();
    this.#series?.follow(this.#following.signal);
  }

  /** @param {number} time */
  async #lookAt(time) {
    const key = this.#series?.key;
    if (!key || !(time >= 0)) return;
    this.#time.value = localText(time);
    this.#looking.abort();
    const { signal } = (this.#looking = new AbortController());
    if (time > Date.now()) return this.#showMoment('', 'That moment is in the future.');
    this.#showMoment('', 'Proving…');
    try {
      const { facts: [fact], basis, until, receipt } = await readPast(this.source.session, this.source.archive, { keys: [key] }, { time }, { signal });
      signal.throwIfAborted();
      this.#showMoment(`${display(key)} was ${summarize(fact).value}`,
        `Proven of the past: epoch ${basis.epoch.toLocaleString('en')} was in force from ${exact(basis.issued)} until ${exact(until)}.`,
        { time, receipt, epoch: basis.epoch });
    } catch (error) {
      if (!signal.aborted) this.#showMoment('', explain(error));
    }
  }

  /** @param {string} value @param {string} text @param {{time: number, receipt: string, epoch: number}} [moment] */
  #showMoment(value, text, moment) {
    this.#moment = moment;
    setText(find('#moment-value'), value);
    setText(find('#moment-text'), text);
    find('#moment-download').hidden = !moment;
    this.source.changed();
  }

  render() {
    const { runs = [], trouble = '', length = 0 } = this.#series ?? {};
    const changes = runs.reduce((count, { points }) => count + points.length - 1, 0);
    const counted = `${changes.toLocaleString('en')} ${changes === 1 ? 'change' : 'changes'} verified`;
    const verified = runs.length > 1 ? `${counted}. The mirror offers no history for the gaps.` : `${counted}, and proven complete.`;
    setText(find('#history-text'), trouble || (runs.length > 0 ? verified : 'Waiting for history.'));
    find('#history figure').hidden = runs.length === 0;
    if (runs !== this.#drawn) this.#draw(runs, length);
    const window = this.#window;
    const time = this.#moment?.time ?? NaN;
    const isInView = window && time >= window.from && time <= window.to;
    find('#chart-cursor').setAttribute('d', isInView ? `M${Math.min(xOf(window, time), WIDTH - 1).toFixed(1)} 0v120` : '');
  }

  /** @param {Run[]} runs @param {number} length */
  #draw(runs, length) {
    this.#drawn = runs;
    this.#window = undefined;
    if (runs.length === 0) return;
    const to = runs[runs.length - 1].end;
    this.#window = { from: Math.max(runs[0].points[0].time, to - length), to };
    const { line, marks, range } = plot(runs, this.#window);
    find('#chart-line').setAttribute('d', line);
    find('#chart-marks').setAttribute('d', marks);
    setText(find('#chart-range'), range ? `${range.low} to ${range.high}` : 'No numbers; each mark is a change');
    setText(find('#chart-from'), clock(this.#window.from));
    setText(find('#chart-to'), clock(to));
  }
}
