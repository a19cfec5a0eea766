//! The handle's account of a worker's table, from which it knows what memory a change must bring
//! and what memory it frees.

use std::collections::hash_map;

use dpdk::Placed;
use foldhash::HashMap;

use super::page::{PAGE_ENTRIES, Page};
use super::stacked::Node;
use super::trie::{self, Change, Fan, Mark, Prefix};
use super::{Key, LABEL_PAGES, MAX_PREFIXES, MPLS_LABELS, Paging};
use crate::command::Command;
use crate::{PortId, Route, boxed_array};

/// The most pages of a port: 1.2 GB.
const MAX_PAGES: usize = 16_384;
/// The most bytes of a port's tries, which hold any million IPv4 prefixes.
const MAX_TRIE_BYTES: usize = 1536 << 20;
const NODE_BYTES: usize = size_of::<trie::Node>();
const FAN_BYTES: usize = 256 * size_of::<Fan>();

/// What is known of a trie's node.
#[derive(Default)]
struct Usage {
    /// The prefixes in it and below it.
    prefixes: u32,
    has_fan: bool,
}

#[derive(Default)]
pub(crate) struct Ledger {
    /// A bit for each entry with a route, in each page that exists.
    pages: HashMap<usize, [u64; PAGE_ENTRIES / 64]>,
    /// The NUMA node of those pages.
    node: Option<usize>,
    has_stacked: bool,
    has_tries: bool,
    indices: HashMap<Prefix, u32>,
    free_indices: Vec<u32>,
    /// Each node but the roots, by the prefix that leads to it.
    nodes: HashMap<Prefix, Usage>,
    trie_bytes: usize,
}

/// It is not inlined, since the page passes through the stack.
#[inline(never)]
fn new_page(node: Option<usize>) -> Placed<Page> {
    Placed::new(Page::default(), node)
}

impl Ledger {
    pub fn new(node: Option<usize>) -> Self {
        Self { node, ..Self::default() }
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.node);
    }

    /// Whether the limits allow a new connection with this key.
    #[inline]
    pub fn has_room(&self, key: Key) -> bool {
        match key {
            Key::Index(index) => {
                self.pages.len() < MAX_PAGES
                    || self.pages.contains_key(&(index as usize / PAGE_ENTRIES))
            }
            Key::Stack(_) => true,
            Key::Prefix(..) => {
                self.indices.len() < MAX_PREFIXES as usize && self.trie_bytes < MAX_TRIE_BYTES
            }
        }
    }

    /// The key by which the worker finds the entry: for a prefix, its index.
    pub fn resolve(&self, key: Key) -> Option<Key> {
        let Key::Prefix(address, length) = key else { return Some(key) };
        self.indices.get(&Prefix::new(address, length)).copied().map(Key::Index)
    }

    /// Passes `send` the commands that set a route.
    #[inline]
    pub fn set_route(
        &mut self,
        port: PortId,
        key: Key,
        route: Route,
        mut send: impl FnMut(Command),
    ) {
        match key {
            Key::Index(index) => send(self.set_entry(port, index, route)),
            Key::Stack(labels) => {
                let table = (!std::mem::replace(&mut self.has_stacked, true)).then(Box::default);
                send(Command::StackedRoute { port, node: Some(Node::new(labels, route)), table });
            }
            // The trie never leads to an entry without a route.
            Key::Prefix(address, length) => {
                let prefix = Prefix::new(address, length);
                match (self.indices.get(&prefix).copied(), route.exists()) {
                    (None, false) => {}
                    (Some(index), true) => send(self.set_entry(port, index, route)),
                    (None, true) => {
                        let index = self
                            .free_indices
                            .pop()
                            .unwrap_or(MPLS_LABELS + self.indices.len() as u32);
                        send(self.set_entry(port, index, route));
                        send(Command::Prefix { port, change: self.add_prefix(prefix, index) });
                    }
                    (Some(index), false) => {
                        send(Command::Prefix { port, change: self.remove_prefix(prefix, index) });
                        send(self.set_entry(port, index, route));
                    }
                }
            }
        }
    }

    #[inline]
    fn set_entry(&mut self, port: PortId, index: u32, route: Route) -> Command {
        let (page, at) = (index as usize / PAGE_ENTRIES, index as usize % PAGE_ENTRIES);
        // A few empty pages are kept, so that a connection that comes and goes does not cost one.
        let is_crowded = self.pages.len() > LABEL_PAGES;
        let paging = match (self.pages.entry(page), route.exists()) {
            (hash_map::Entry::Vacant(_), false) => Paging::Keep,
            (hash_map::Entry::Vacant(vacant), true) => {
                vacant.insert(Default::default())[at / 64] = 1 << (at % 64);
                Paging::Exchange(Some(new_page(self.node)))
            }
            (hash_map::Entry::Occupied(mut used), exists) => {
                let word = &mut used.get_mut()[at / 64];
                *word = *word & !(1 << (at % 64)) | u64::from(exists) << (at % 64);
                if is_crowded && used.get().iter().all(|&word| word == 0) {
                    used.remove();
                    Paging::Exchange(None)
                } else {
                    Paging::Keep
                }
            }
        };
        Command::Route { port, index, route, paging }
    }

    fn change(&mut self, prefix: Prefix, index: u32) -> Box<Change> {
        let tries = (!std::mem::replace(&mut self.has_tries, true)).then(Box::default);
        let (mark, nodes, fans) = (Mark::new(prefix.length, index), Vec::new(), Vec::new());
        Box::new(Change {
            prefix,
            mark,
            successor: None,
            prune: None,
            tries,
            nodes,
            fans,
            pruned: None,
        })
    }

    fn add_prefix(&mut self, prefix: Prefix, index: u32) -> Box<Change> {
        self.indices.insert(prefix, index);
        let mut change = self.change(prefix, index);
        for level in 1..=prefix.level() {
            let usage = self.nodes.entry(prefix.cut(8 * level)).or_default();
            if usage.prefixes == 0 {
                change.nodes.push(Box::default());
            }
            usage.prefixes += 1;
            if level < prefix.level() && !std::mem::replace(&mut usage.has_fan, true) {
                change.fans.push(boxed_array());
            }
        }
        self.trie_bytes += change.nodes.len() * NODE_BYTES + change.fans.len() * FAN_BYTES;
        change
    }

    fn remove_prefix(&mut self, prefix: Prefix, index: u32) -> Box<Change> {
        self.indices.remove(&prefix);
        self.free_indices.push(index);
        let mut change = self.change(prefix, index);
        let shorter = (0..prefix.length).rev().map(|length| prefix.cut(length));
        let mut in_node = shorter.take_while(|other| other.level() == prefix.level());
        let successor =
            in_node.find_map(|other| Some(Mark::new(other.length, *self.indices.get(&other)?)));
        change.successor = Some(successor.unwrap_or(Mark::NONE));
        for level in (1..=prefix.level()).rev() {
            let hash_map::Entry::Occupied(mut usage) = self.nodes.entry(prefix.cut(8 * level))
            else {
                continue;
            };
            usage.get_mut().prefixes -= 1;
            if usage.get().prefixes == 0 {
                self.trie_bytes -= NODE_BYTES + if usage.remove().has_fan { FAN_BYTES } else { 0 };
                change.prune = Some(level);
            }
        }
        change
    }
}
