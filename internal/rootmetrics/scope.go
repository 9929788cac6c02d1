package rootmetrics

import (
	"sync"

	"github.com/prometheus/client_golang/prometheus"
)

// A Scope is a [prometheus.Registerer] whose metrics can all be withdrawn, so that the next
// generation can register the same names. Its counters then start again, as after a restart.
type Scope struct {
	registry prometheus.Registerer

	mu         sync.Mutex
	collectors []prometheus.Collector
}

// NewScope returns a scope in registry. If that is nil, the metrics go nowhere.
func NewScope(registry prometheus.Registerer) *Scope {
	if registry == nil {
		registry = prometheus.NewRegistry()
	}
	return &Scope{registry: registry}
}

// Register implements [prometheus.Registerer].
func (s *Scope) Register(c prometheus.Collector) error {
	if err := s.registry.Register(c); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.collectors = append(s.collectors, c)
	return nil
}

// MustRegister implements [prometheus.Registerer].
func (s *Scope) MustRegister(collectors ...prometheus.Collector) {
	for _, c := range collectors {
		if err := s.Register(c); err != nil {
			panic(err)
		}
	}
}

// Unregister implements [prometheus.Registerer].
func (s *Scope) Unregister(c prometheus.Collector) bool { return s.registry.Unregister(c) }

// Clear withdraws all the scope's metrics.
func (s *Scope) Clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.collectors {
		s.registry.Unregister(c)
	}
	s.collectors = nil
}
