// Package limits pushes real processes past their bounds, with their memory
// capped, while an honest neighbour keeps asking them questions.
package limits
