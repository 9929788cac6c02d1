// Package livefeed tests the feed command on live sources, through a broker, a
// publisher and a mirror to a watcher.
package livefeed
