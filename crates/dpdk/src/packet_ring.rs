//! The shape of the rings that an af_packet device shares with the kernel.

use crate::Error;

/// Where the kernel puts a frame in a slot.
pub(crate) const SLOT_HEADER: usize = 66;
const SLOT_ALIGNMENT: usize = 16;
const USUAL_SLOTS: usize = 1024;
const PAGE: usize = 4096;

/// Slots of one frame each, in blocks of whole pages.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PacketRing {
    slot: usize,
    block: usize,
    pub slots: usize,
}

impl PacketRing {
    /// Chooses what the user has not.
    pub fn new(slot: usize, block: Option<usize>, slots: Option<usize>) -> Self {
        let fewest_that_fill_pages = PAGE >> slot.trailing_zeros().min(PAGE.ilog2());
        let block = block.unwrap_or(slot.saturating_mul(fewest_that_fill_pages));
        let in_block = block.checked_div(slot).unwrap_or(1).max(1);
        Self { slot, block, slots: slots.unwrap_or(USUAL_SLOTS.next_multiple_of(in_block)) }
    }

    pub fn bytes(self) -> usize {
        self.slot.saturating_mul(self.slots)
    }

    /// The driver's arguments. It assumes that slots fill their blocks, and does not check.
    pub fn arguments(self) -> Result<String, Error> {
        let Self { slot, block, slots } = self;
        let require = |key: &str, value: usize, unit: usize| match value.checked_rem(unit) {
            Some(0) if value > 0 => Ok(()),
            _ => {
                Err(Error(format!("`{key}={value}` must be a multiple of {unit}; or leave it out")))
            }
        };
        require("framesz", slot, SLOT_ALIGNMENT)?;
        require("blocksz", block, Self::new(slot, None, None).block)?;
        require("framecnt", slots, block / slot)?;
        Ok(format!("framesz={slot},blocksz={block},framecnt={slots}"))
    }
}
