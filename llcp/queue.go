package llcp

// A queue is a FIFO that reuses its storage, so that a steady flow allocates nothing.
type queue[T any] struct {
	items []T
	head  int
}

func (q *queue[T]) len() int { return len(q.items) - q.head }

func (q *queue[T]) push(items ...T) {
	if q.head > 0 && len(q.items)+len(items) > cap(q.items) {
		n := copy(q.items, q.items[q.head:])
		clear(q.items[n:])
		q.items, q.head = q.items[:n], 0
	}
	q.items = append(q.items, items...)
}

// peek returns up to n items from the front, valid until the next change.
func (q *queue[T]) peek(n int) []T { return q.items[q.head:][:min(n, q.len())] }

func (q *queue[T]) drop(n int) {
	clear(q.peek(n))
	if q.head += n; q.head == len(q.items) {
		q.items, q.head = q.items[:0], 0
	}
}

// A slab hands out copies from shared blocks, so that keeping a PDU rarely allocates.
type slab []byte

const slabSize = 16 << 10

func (s *slab) clone(p []byte) []byte {
	if len(*s) < len(p) {
		*s = make([]byte, slabSize)
	}
	n := copy(*s, p)
	kept := (*s)[:n:n]
	*s = (*s)[n:]
	return kept
}
