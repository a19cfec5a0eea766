//! Two ways to read a fuzzer's bytes: as several pieces, or as a run of choices.

/// It parts the pieces. Unlike a length, it survives a mutation that inserts or removes bytes.
const SEPARATOR: &[u8; 4] = b"<||>";

/// The pieces that are not empty.
pub fn pieces(mut input: &[u8]) -> Vec<&[u8]> {
    let mut pieces = Vec::new();
    while let Some(at) = input.windows(SEPARATOR.len()).position(|bytes| bytes == SEPARATOR) {
        pieces.push(&input[..at]);
        input = &input[at + SEPARATOR.len()..];
    }
    pieces.push(input);
    pieces.retain(|piece| !piece.is_empty());
    pieces
}

/// The input that has these pieces.
pub fn join(pieces: &[Vec<u8>]) -> Vec<u8> {
    pieces.join(&SEPARATOR[..])
}

/// Each choice takes a byte. When none is left, it is the first option.
pub struct Choices<'a>(pub &'a [u8]);

impl Choices<'_> {
    pub fn remain(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub fn one_in(&mut self, odds: u8) -> bool {
        self.byte() % odds == odds - 1
    }

    pub fn among<T: Clone>(&mut self, options: &[T]) -> T {
        options[usize::from(self.byte()) % options.len()].clone()
    }
}

/// Seeds for a target that reads choices.
pub fn random_choices(len: usize) -> Vec<Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..32).map(|_| (0..len).map(|_| random.u8(..)).collect()).collect()
}
