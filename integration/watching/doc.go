// Package watching tests the path from a feed to its watchers, through a network and
// mirrors that lose, repeat and alter messages.
package watching
