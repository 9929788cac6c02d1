// Package revocation runs revocation lists through a broker, a publisher and a mirror.
package revocation
