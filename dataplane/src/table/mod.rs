//! An input port's connections, indexed by label.
//!
//! Every kind of label comes down to an [index](Key::Index). Stacks are the exception, and a prefix
//! finds its index through a trie.

pub(crate) mod ledger;
pub(crate) mod page;
pub(crate) mod stacked;
pub(crate) mod trie;

use std::cell::Cell;
use std::mem;
use std::net::IpAddr;

use dpdk::Placed;

use crate::counters::Tally;
use crate::{Branch, ConnectionCounters, PortKind, Route, Stack};
use page::{PAGE_ENTRIES, Page, Slot};
use stacked::StackedTable;
use trie::Tries;

/// The bytes of table that stay in a core's own cache beside the frames.
const CACHE: usize = 256 * 1024;
const MPLS_LABELS: u32 = 1 << 20;
const LABEL_PAGES: usize = MPLS_LABELS as usize / PAGE_ENTRIES;
/// The most prefixes of a port. Their indices follow the labels'.
const MAX_PREFIXES: u32 = 1 << 21;
/// The indices of virtual paths follow those of channels.
const FIRST_PATH: u32 = 1 << 28;

/// What a connection is found by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Key {
    /// An MPLS label, a DLCI as in [`pseudowire::q922::Address`], or an ATM [channel](Self::channel).
    Index(u32),
    /// Two or more MPLS labels.
    Stack(Stack),
    /// An IP prefix, whose other bits are zero, and its length.
    Prefix(IpAddr, u8),
}

impl Key {
    /// The key of an ATM VPI above a VCI. With VCI 0, it is that of the whole path.
    pub fn channel(channel: u32) -> Self {
        Self::Index(if channel & 0xffff == 0 { path_index(channel) } else { channel })
    }
}

#[inline(always)]
pub(crate) fn path_index(channel: u32) -> u32 {
    FIRST_PATH | channel >> 16
}

/// All that a frame needs of its connection, in one cache line.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub(crate) struct Entry {
    /// In a cell, so that a burst's entries can be held at once.
    tally: Cell<Tally>,
    pub route: Route,
}

const _: () = assert!(size_of::<Entry>() == 64);

impl Entry {
    #[expect(clippy::declare_interior_mutable_const, reason = "it is only ever copied")]
    const EMPTY: Self = Self { tally: Cell::new(Tally::ZERO), route: Route::None };

    /// Reads or changes the counters.
    #[inline(always)]
    pub fn count<T>(&self, change: impl FnOnce(&mut Tally) -> T) -> T {
        let mut tally = self.tally.get();
        let result = change(&mut tally);
        self.tally.set(tally);
        result
    }

    /// Exchanges the route with `route`. The counters last as long as the connection does.
    pub fn exchange(&mut self, route: &mut Route) {
        mem::swap(&mut self.route, route);
        if let (Route::Controlled(new), Route::Controlled(old)) = (&mut self.route, route) {
            new.policer.get_mut().succeed(old.policer.get_mut());
        }
        if !self.route.exists() {
            self.tally.take();
        }
    }
}

/// What a change of route does to the page of its index.
pub(crate) enum Paging {
    Keep,
    /// The page is exchanged for this: before the change if it is a page, and after if it is none.
    Exchange(Option<Placed<Page>>),
}

/// The pages of all MPLS labels, which can be indexed without a check.
#[derive(Clone, Copy)]
pub(crate) struct LabelPages<'a>(&'a [Option<Placed<Page>>; LABEL_PAGES]);

impl<'a> LabelPages<'a> {
    #[inline(always)]
    pub fn page(self, label: u32) -> Option<&'a Page> {
        self.0[label as usize / PAGE_ENTRIES % LABEL_PAGES].as_deref()
    }
}

/// A page exists while indices in it are used. The handle allocates it, so that a worker never
/// takes a page fault for a new connection or for a flood of unknown labels.
pub(crate) struct Table {
    pages: Box<[Option<Placed<Page>>]>,
    pages_in_use: usize,
    /// How many of their routes are plain swaps, and how many are others.
    swaps: usize,
    others: usize,
    /// Whether a connection has had a policer.
    pub has_controls: bool,
    /// Exists once a connection has had a stack as its input label.
    pub stacked: Option<Box<StackedTable>>,
    /// Exists once one has had a prefix.
    pub prefixes: Option<Box<Tries>>,
}

impl Table {
    pub fn new(kind: PortKind) -> Self {
        let indices = match kind {
            PortKind::Mpls => MPLS_LABELS + MAX_PREFIXES,
            PortKind::Atm { .. } => FIRST_PATH + (1 << 12),
            PortKind::FrameRelay(_) => 2 * pseudowire::q922::WIDE,
        };
        let pages = std::iter::repeat_with(|| None).take(indices as usize / PAGE_ENTRIES).collect();
        Self {
            pages,
            pages_in_use: 0,
            swaps: 0,
            others: 0,
            has_controls: false,
            stacked: None,
            prefixes: None,
        }
    }

    /// Whether its entries are too many to stay in a core's own cache.
    #[inline(always)]
    pub fn is_large(&self) -> bool {
        self.pages_in_use * size_of::<[Entry; PAGE_ENTRIES]>() > CACHE
    }

    /// Whether most of its connections need their entries.
    #[inline(always)]
    pub fn is_mostly_indirect(&self) -> bool {
        self.others > self.swaps
    }

    #[inline(always)]
    fn slot(&self, index: u32) -> Option<Slot<'_>> {
        Some(self.pages.get(index as usize / PAGE_ENTRIES)?.as_ref()?.slot(index))
    }

    /// The entry of an index, which may have no route.
    #[inline(always)]
    pub fn entry(&self, index: u32) -> Option<&Entry> {
        self.slot(index).map(Slot::entry)
    }

    #[inline(always)]
    pub fn connection(&self, index: u32) -> Option<&Entry> {
        self.entry(index).filter(|entry| entry.route.exists())
    }

    #[inline(always)]
    pub fn label_pages(&self) -> Option<LabelPages<'_>> {
        self.pages.first_chunk().map(LabelPages)
    }

    /// The connection whose input label is the longest prefix of `labels`, and that length.
    #[inline]
    pub fn longest_match(&self, labels: &[u32]) -> Option<(&Entry, usize)> {
        let stacked = self.stacked.as_ref().and_then(|stacked| stacked.longest(labels));
        stacked.or_else(|| Some((self.connection(*labels.first()?)?, 1)))
    }

    /// The counters of an entry. A prefix's are found by its index.
    pub fn counters(&self, key: Key) -> Option<ConnectionCounters> {
        match key {
            Key::Index(index) => self.slot(index).map(Slot::counters),
            Key::Stack(labels) => Some(self.stacked.as_ref()?.get(&labels)?.tally.get().read()),
            Key::Prefix(..) => None,
        }
    }

    /// See [`Route::graft`].
    pub fn graft(&mut self, index: u32, branch: Branch) -> Option<()> {
        let page = self.pages.get_mut(index as usize / PAGE_ENTRIES)?.as_mut()?;
        page.route_mut(index).graft(branch);
        Some(())
    }

    /// Exchanges the route of an index with `route`.
    pub fn exchange(&mut self, index: u32, route: &mut Route, paging: &mut Paging) -> Option<()> {
        self.has_controls |= matches!(route, Route::Controlled(_));
        let page = self.pages.get_mut(index as usize / PAGE_ENTRIES)?;
        if let Paging::Exchange(new @ Some(_)) = paging {
            mem::swap(page, new);
            *paging = Paging::Keep;
            self.pages_in_use += 1;
        }
        let kinds = |route: &Route| match route {
            Route::None => (0, 0),
            Route::Swap { .. } => (1, 0),
            _ => (0, 1),
        };
        let new = kinds(route);
        page.as_mut()?.exchange(index, route);
        let old = kinds(route);
        (self.swaps, self.others) = (self.swaps + new.0 - old.0, self.others + new.1 - old.1);
        if let Paging::Exchange(old) = paging {
            mem::swap(page, old);
            self.pages_in_use -= 1;
        }
        Some(())
    }
}
