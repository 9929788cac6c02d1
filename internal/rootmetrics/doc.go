// Package rootmetrics holds what a publisher and a mirror both need of Prometheus to
// follow a root: gauges of the delegation, and metrics that end with a generation.
package rootmetrics
