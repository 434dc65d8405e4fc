package stack

import "encoding/binary"

// blockSize is where a messageQueue starts a new block.
const blockSize = 16 << 10

// A messageQueue packs messages end to end in small blocks, so that its memory
// stays in proportion to their octets, however short or many they are.
type messageQueue struct {
	blocks [][]byte // each length(2) || message, ...
	octets int
}

func (q *messageQueue) push(message []byte) {
	if n := len(q.blocks); n == 0 || len(q.blocks[n-1])+len(message) > blockSize {
		q.blocks = append(q.blocks, make([]byte, 0, 2+len(message)))
	}
	last := &q.blocks[len(q.blocks)-1]
	*last = append(binary.BigEndian.AppendUint16(*last, uint16(len(message))), message...)
	q.octets += len(message)
}

// pop returns the first message, which is the caller's to keep, or nil.
func (q *messageQueue) pop() []byte {
	if q.octets == 0 {
		return nil
	}
	block := q.blocks[0]
	end := 2 + int(binary.BigEndian.Uint16(block))
	if q.blocks[0] = block[end:]; end == len(block) {
		q.blocks[0], q.blocks = nil, q.blocks[1:]
	}
	q.octets -= end - 2
	return block[2:end:end]
}
