// Package browser tests what readers reach over HTTP: a mirror's gateway, and the
// quote board in headless Chromium. Without chromium on PATH the board's tests are
// skipped, or fail if VOUCH_TEST_ALL=1.
package browser
