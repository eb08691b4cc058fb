package value

// Op is a comparison operator.
type Op uint8

// The comparison operators.
const (
	Eq Op = iota + 1
	Ne
	Lt
	Le
	Gt
	Ge
)

func (op Op) String() string { return [...]string{"?", "=", "!=", "<", "<=", ">", ">="}[op] }

// Flip returns the operator that means the same with the operands swapped.
func (op Op) Flip() Op { return [...]Op{0, Eq, Ne, Gt, Ge, Lt, Le}[op] }

// Holds reports whether op is true of two values for which Compare gave c.
func (op Op) Holds(c int) bool {
	switch {
	case c < 0:
		return op == Ne || op == Lt || op == Le
	case c > 0:
		return op == Ne || op == Gt || op == Ge
	}
	return op == Eq || op == Le || op == Ge
}
