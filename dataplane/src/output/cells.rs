//! How an ATM port puts cells into frames.

use dpdk::Mbuf;
use pseudowire::cell::{self, Cell};

use super::Output;
use crate::{Count, DropReason, PortKind};

impl Output {
    /// Makes `buffer` a frame of one cell.
    pub fn frame_cell(&self, cell: &Cell, mut buffer: Mbuf) -> Option<Mbuf> {
        let (front, rest) = buffer
            .reframe(0, self.cell_front.len() + cell::LEN)?
            .split_at_mut(self.cell_front.len());
        front.copy_from_slice(&self.cell_front);
        rest.copy_from_slice(cell);
        Some(buffer)
    }

    /// What a frame has in front of its cell, if the port takes cells and sends each by itself.
    #[inline(always)]
    pub fn single_cell_front(&self) -> Option<&[u8]> {
        matches!((self.kind, self.closed), (PortKind::Atm { max_cells: 1, .. }, None))
            .then_some(&self.cell_front)
    }

    /// Whether it takes this many cells without being flushed.
    #[inline(always)]
    pub fn cell_admission(&self, cells: usize, is_eligible: bool) -> Result<(), DropReason> {
        let max_cells = if let PortKind::Atm { max_cells, .. } = self.kind { max_cells } else { 0 };
        self.check_open()?;
        if cells > self.cell_room + self.room_for(is_eligible) * max_cells {
            Err(DropReason::QueueFull)
        } else {
            Ok(())
        }
    }

    /// Lets `fill` write cells, for which there is [admission](Self::cell_admission), into the slots
    /// that the last frame has left, or those of a `fresh` buffer. It must write at least one, and
    /// say how many.
    #[inline(always)]
    pub fn pack_cells(
        &mut self,
        fresh: impl FnOnce() -> Option<Mbuf>,
        fill: impl FnOnce(&mut [Cell]) -> usize,
    ) -> Option<usize> {
        if let (0, PortKind::Atm { max_cells, .. }) = (self.cell_room, self.kind) {
            let mut frame = fresh()?;
            frame.fill(&self.cell_front)?;
            self.queue.push(frame).ok()?;
            self.cell_room = max_cells;
        }
        let frame = self.queue.last_mut()?;
        let len = frame.frame_len();
        let count =
            fill(frame.reframe(0, len + self.cell_room * cell::LEN)?[len..].as_chunks_mut().0);
        frame.reframe(0, len + count * cell::LEN)?;
        self.cell_room -= count;
        self.admitted += Count { frames: count as u64, bytes: (count * cell::LEN) as u64 };
        Some(count)
    }
}
