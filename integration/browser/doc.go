// Package browser tests the JavaScript client against a whole pipeline: its watch in
// Node, and the quote board in headless Chromium. Without node or chromium on PATH
// those tests are skipped, or fail if VOUCH_TEST_ALL=1.
package browser
