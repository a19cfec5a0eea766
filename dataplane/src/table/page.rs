//! The entries of consecutive indices, each with a shortcut in front.

use std::cell::Cell;

use super::Entry;
use crate::{ConnectionCounters, Count, PortId, Route};

pub(crate) const PAGE_ENTRIES: usize = 1024;

/// A plain swap and its latest counts in one word, so that a million of them stay in the processor's
/// cache. The counts move to the entry every 512 frames.
///
/// ```text
/// frames (9) | bytes (23) | output less input label (20) | output port + 1, or 0 for any other route (12)
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Shortcut(u64);

impl Shortcut {
    const FRAME: u64 = 1 << 55;
    /// The longest frame whose bytes, 511 times, stay out of the count of frames.
    pub const MAX_LEN: usize = 1 << 14;

    fn of(index: u32, route: &Route) -> Self {
        match *route {
            Route::Swap { port, label } => {
                Self(u64::from(label.wrapping_sub(index) << 12 | Self::tag(port)))
            }
            _ => Self(0),
        }
    }

    #[inline(always)]
    fn tag(port: PortId) -> u32 {
        port.index() as u32 + 1
    }

    /// The output, if the route is a plain swap.
    #[inline(always)]
    pub fn port(self) -> Option<PortId> {
        (self.0 as u16 & 0xfff).checked_sub(1).map(PortId)
    }

    /// If it leads to that port: what to add to the label stack entry, to swap the label and lower a
    /// TTL that is not zero.
    #[inline(always)]
    pub fn step_towards(self, port: PortId) -> Option<u32> {
        let difference = (self.0 as u32).wrapping_sub(Self::tag(port));
        (difference & 0xfff == 0).then_some(difference.wrapping_sub(1))
    }

    fn count(self) -> Count {
        Count { frames: self.0 / Self::FRAME, bytes: (self.0 % Self::FRAME) >> 32 }
    }
}

#[repr(C)]
pub(crate) struct Page {
    shortcuts: [Cell<Shortcut>; PAGE_ENTRIES],
    entries: [Entry; PAGE_ENTRIES],
}

impl Default for Page {
    fn default() -> Self {
        Self {
            shortcuts: [const { Cell::new(Shortcut(0)) }; PAGE_ENTRIES],
            entries: [const { Entry::EMPTY }; PAGE_ENTRIES],
        }
    }
}

/// An index's place in its page. Making one reads neither its shortcut nor its entry.
#[derive(Clone, Copy)]
pub(crate) struct Slot<'a>(&'a Page, usize);

impl Page {
    #[inline(always)]
    pub fn slot(&self, index: u32) -> Slot<'_> {
        Slot(self, index as usize % PAGE_ENTRIES)
    }

    /// Exchanges the route of an index with `route`.
    pub fn exchange(&mut self, index: u32, route: &mut Route) {
        let slot @ Slot(_, at) = self.slot(index);
        slot.settle();
        self.shortcuts[at].set(Shortcut::of(index, route));
        self.entries[at].exchange(route);
    }

    /// The route of an index, for a change that leaves it no plain swap before or after.
    pub fn route_mut(&mut self, index: u32) -> &mut Route {
        &mut self.entries[index as usize % PAGE_ENTRIES].route
    }
}

impl<'a> Slot<'a> {
    #[inline(always)]
    pub fn entry(self) -> &'a Entry {
        &self.0.entries[self.1]
    }

    #[inline(always)]
    pub fn shortcut(self) -> &'a Cell<Shortcut> {
        &self.0.shortcuts[self.1]
    }

    /// Counts a frame, of at most [`Shortcut::MAX_LEN`] bytes, that took the shortcut as it is now.
    #[inline(always)]
    pub fn passed(self, shortcut: Shortcut, len: usize) {
        match shortcut.0.checked_add(Shortcut::FRAME | (len as u64) << 32) {
            Some(counted) => self.shortcut().set(Shortcut(counted)),
            None => self.overflow(len),
        }
    }

    #[cold]
    #[inline(always)]
    fn overflow(self, len: usize) {
        self.settle();
        self.entry().count(|tally| tally.passed(len));
    }

    /// Moves the shortcut's counts to the entry.
    #[inline(always)]
    fn settle(self) {
        let shortcut = self.shortcut().get();
        self.entry().count(|tally| tally.all_passed(shortcut.count()));
        self.shortcut().set(Shortcut(shortcut.0 & u64::from(u32::MAX)));
    }

    pub fn counters(self) -> ConnectionCounters {
        let mut tally = self.entry().tally.get();
        tally.all_passed(self.shortcut().get().count());
        tally.read()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_exact_across_overflows_and_changes_of_route() {
        let mut page = Box::<Page>::default();
        let swap = |port: u16| Route::Swap { port: PortId(port), label: 0xf_ffff };
        let mut expected = Count::default();
        for (port, len) in [(0, Shortcut::MAX_LEN), (1023, 60)] {
            page.exchange(1023, &mut swap(port));
            for _ in 0..2000 {
                page.slot(1023).passed(page.slot(1023).shortcut().get(), len);
                expected.record(len);
                let (counters, shortcut) =
                    (page.slot(1023).counters(), page.slot(1023).shortcut().get());
                assert_eq!((counters.input, counters.output), (expected, expected));
                assert_eq!(shortcut.port(), Some(PortId(port)));
                let swapped =
                    |to| Some(0x3f_f140_u32.wrapping_add(shortcut.step_towards(PortId(to))?));
                assert_eq!((swapped(port), swapped(port ^ 1)), (Some(0xffff_f13f), None));
            }
        }
        page.exchange(1023, &mut Route::None);
        assert_eq!(page.slot(1023).counters(), ConnectionCounters::default());
        assert_eq!(page.slot(1023).shortcut().get().port(), None);
    }
}
