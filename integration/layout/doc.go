// Package layout checks which packages may import which.
package layout
