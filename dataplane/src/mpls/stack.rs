//! Reading a label stack.

use crate::DropReason;

pub(crate) const ENTRY_LEN: usize = 4;
/// The TTL of a label that is pushed onto a pipe.
pub(crate) const PIPE_TTL: u8 = 255;
const IPV4_NULL: u32 = 0;
const IPV6_NULL: u32 = 2;
const ENTROPY_INDICATOR: u32 = 7;
pub(crate) const FIRST_UNRESERVED: u32 = 16;

/// A label stack entry (RFC 3032 section 2.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct StackEntry(pub u32);

impl StackEntry {
    const BOTTOM: u32 = 0x100;

    #[inline(always)]
    pub fn new(label: u32, class: u8, bottom: bool, ttl: u8) -> Self {
        Self(label << 12 | u32::from(class) << 9 | u32::from(bottom) << 8 | u32::from(ttl))
    }

    /// The whole entries of `bytes`, wherever the stack may end.
    #[inline(always)]
    pub fn all(bytes: &[u8]) -> impl Iterator<Item = Self> {
        bytes.as_chunks().0.iter().map(|&entry| Self(u32::from_be_bytes(entry)))
    }

    #[inline(always)]
    pub fn label(self) -> u32 {
        self.0 >> 12
    }

    #[inline(always)]
    pub fn class(self) -> u8 {
        (self.0 >> 9) as u8 & 7
    }

    #[inline(always)]
    pub fn with_class(self, class: u8) -> Self {
        Self(self.0 & !0xe00 | u32::from(class) << 9)
    }

    #[inline(always)]
    pub fn is_bottom(self) -> bool {
        self.0 & Self::BOTTOM != 0
    }

    #[inline(always)]
    pub fn ttl(self) -> u8 {
        self.0 as u8
    }

    /// With another label, one hop later. The TTL must not be zero.
    #[inline(always)]
    pub fn swapped(self, label: u32) -> Self {
        Self(label << 12 | ((self.0 & 0xfff) - 1))
    }
}

/// A frame whose stack has a bottom.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Labelled {
    /// Where the label to look up starts.
    pub top: usize,
    /// The labels from there to the bottom. With none, the payload starts there.
    pub depth: usize,
    /// The TTL of the outermost label, even if that was passed over.
    pub ttl: u8,
}

impl Labelled {
    /// Reads the stack at `start`, passing over explicit nulls and entropy label pairs
    /// (RFC 6790 section 4.1) on top.
    #[inline]
    pub fn parse(frame: &[u8], start: usize) -> Result<Self, DropReason> {
        let entries = |from: usize| StackEntry::all(&frame[start + from * ENTRY_LEN..]);
        let ttl = entries(0).next().ok_or(DropReason::Runt)?.ttl();
        let depth = 1 + entries(0).position(StackEntry::is_bottom).ok_or(DropReason::NoBottom)?;
        let mut passed = 0;
        while passed < depth {
            match entries(passed).next().map(StackEntry::label) {
                Some(IPV4_NULL | IPV6_NULL) => passed += 1,
                Some(ENTROPY_INDICATOR) if passed + 1 < depth => passed += 2,
                _ => break,
            }
        }
        Ok(Self { top: start + passed * ENTRY_LEN, depth: depth - passed, ttl })
    }

    /// The entries from the one to look up to the bottom.
    #[inline]
    pub fn entries(self, frame: &[u8]) -> impl Iterator<Item = StackEntry> {
        StackEntry::all(&frame[self.top..]).take(self.depth)
    }

    /// Their labels.
    #[inline]
    pub fn labels(self, frame: &[u8]) -> impl Iterator<Item = u32> {
        self.entries(frame).map(StackEntry::label)
    }
}
