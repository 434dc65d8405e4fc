package stack

import (
	"bytes"
	"testing"
)

func TestAFullQueueHoldsLittleMoreThanItsMessages(t *testing.T) {
	for _, size := range []int{20, 300, blockSize/2 + 1, MaxMessage} {
		var q messageQueue
		count := 0
		for ; q.octets <= maxUnread; count++ {
			q.push(bytes.Repeat([]byte{byte(count)}, size))
		}
		held := 0
		for _, block := range q.blocks {
			held += cap(block)
		}
		if held > maxUnread*3/2 {
			t.Errorf("messages of %d octets take %d in all", size, held)
		}
		for i := range count {
			if got := q.pop(); !bytes.Equal(got, bytes.Repeat([]byte{byte(i)}, size)) {
				t.Fatalf("message %d of %d octets came back as %d octets, %.8x", i, size, len(got), got)
			}
		}
		if q.pop() != nil || len(q.blocks) > 0 {
			t.Errorf("%d blocks are left", len(q.blocks))
		}
	}
}
