//! Merlin's framing over STROBE-128. The `merlin` crate cannot start from a stored state, and that
//! is what spares a voter the circuit's digest.

const RATE: usize = 166;
const STATE_BYTES: usize = 200;
/// The state, and its two positions.
pub(super) const STORED_BYTES: usize = STATE_BYTES + 2;

const META_AD: u8 = 0b1_0010;
const AD: u8 = 0b10;
const PRF: u8 = 0b111;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Strobe {
    state: [u8; STATE_BYTES],
    /// Always below the rate.
    position: u8,
    /// One more than where the last operation began, or 0 if that was in an earlier block.
    begun: u8,
}

impl Strobe {
    /// As `merlin::Transcript::new`.
    pub(super) fn new(protocol: &str) -> Self {
        let mut strobe = Self { state: [0; STATE_BYTES], position: 0, begun: 0 };
        strobe.state[..18].copy_from_slice(b"\x01\xa8\x01\x00\x01\x60STROBEv1.0.2");
        strobe.permute();
        strobe.operate(META_AD, b"Merlin v1.0");
        strobe.append("dom-sep", protocol.as_bytes());
        strobe
    }

    pub(super) fn from_stored(stored: &[u8; STORED_BYTES]) -> Self {
        let [state @ .., position, begun] = *stored;
        Self { state, position, begun }
    }

    #[cfg(test)]
    pub(super) fn to_stored(&self) -> Vec<u8> {
        [&self.state[..], &[self.position, self.begun]].concat()
    }

    /// As `merlin::Transcript::append_message`.
    pub(super) fn append(&mut self, label: &str, message: &[u8]) {
        self.frame(label, message.len());
        self.operate(AD, message);
    }

    /// As `merlin::Transcript::challenge_bytes`.
    pub(super) fn challenge(&mut self, label: &str) -> [u8; 64] {
        self.frame(label, 64);
        self.operate(PRF, &[]);
        if self.position != 0 {
            self.end_block();
        }
        self.position = 64;
        std::array::from_fn(|i| std::mem::take(&mut self.state[i]))
    }

    fn frame(&mut self, label: &str, length: usize) {
        self.operate(META_AD, label.as_bytes());
        self.absorb(&(length as u32).to_le_bytes());
    }

    fn operate(&mut self, flags: u8, data: &[u8]) {
        let before = std::mem::replace(&mut self.begun, self.position + 1);
        self.absorb(&[before, flags]);
        self.absorb(data);
    }

    fn absorb(&mut self, mut data: &[u8]) {
        while !data.is_empty() {
            let room = &mut self.state[self.position.into()..RATE];
            let piece;
            (piece, data) = data.split_at(data.len().min(room.len()));
            room.iter_mut().zip(piece).for_each(|(state, byte)| *state ^= byte);
            self.position += piece.len() as u8;
            if usize::from(self.position) == RATE {
                self.end_block();
            }
        }
    }

    fn end_block(&mut self) {
        let position = usize::from(self.position);
        self.state[position] ^= self.begun;
        self.state[position + 1] ^= 0x04;
        self.state[RATE + 1] ^= 0x80;
        self.permute();
        (self.position, self.begun) = (0, 0);
    }

    fn permute(&mut self) {
        let (words, _) = self.state.as_chunks_mut();
        let mut lanes = std::array::from_fn(|i| u64::from_le_bytes(words[i]));
        keccak::f1600(&mut lanes);
        words.iter_mut().zip(lanes).for_each(|(word, lane)| *word = lane.to_le_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each operation begins and ends at every position of a block.
    #[test]
    fn every_challenge_is_merlin_s() {
        let (mut ours, mut theirs) = (Strobe::new("test"), merlin::Transcript::new(b"test"));
        for length in 0..3 * RATE {
            let message: Vec<_> = (0..length).map(|i| (i * length) as u8).collect();
            for part in [&message[..], b"short"] {
                ours.append("message", part);
                theirs.append_message(b"message", part);
            }
            let mut expected = [0; 64];
            theirs.challenge_bytes(b"challenge", &mut expected);
            assert_eq!(ours.challenge("challenge"), expected, "{length}");
        }
    }
}
