//! An ordered map for keys that mostly come in runs, as labels do.
//!
//! A B-tree of a million keys costs a miss in the cache at each of its lower levels, and is half
//! empty. Here 64 consecutive keys share one page, which a hash finds and which holds only the values
//! that exist. A change then costs much the same however many there are.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;
use std::ops::RangeInclusive;

use foldhash::HashMap;
use smallvec::SmallVec;

const PAGE: u64 = u64::BITS as u64;

struct Page<V> {
    /// A bit for each key that has a value.
    used: u64,
    /// In the order of their keys.
    values: SmallVec<[V; 1]>,
}

impl<V> Page<V> {
    /// Where the key's value is, or else where it would be.
    #[inline]
    fn find(&self, key: u64) -> Result<usize, usize> {
        let bit = 1 << (key % PAGE);
        let at = (self.used & (bit - 1)).count_ones() as usize;
        if self.used & bit == 0 { Err(at) } else { Ok(at) }
    }
}

pub(super) struct Paged<V> {
    /// None is empty.
    pages: HashMap<u64, Page<V>>,
    /// Their numbers.
    order: BTreeSet<u64>,
    len: usize,
}

impl<V> Default for Paged<V> {
    fn default() -> Self {
        Self { pages: HashMap::default(), order: BTreeSet::new(), len: 0 }
    }
}

impl<V> Paged<V> {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn get(&self, key: u64) -> Option<&V> {
        let page = self.pages.get(&(key / PAGE))?;
        Some(&page.values[page.find(key).ok()?])
    }

    #[inline]
    pub fn get_mut(&mut self, key: u64) -> Option<&mut V> {
        let page = self.pages.get_mut(&(key / PAGE))?;
        page.find(key).ok().map(|at| &mut page.values[at])
    }

    /// The key's value, which is the default if it had none.
    #[inline]
    pub fn entry(&mut self, key: u64) -> &mut V
    where
        V: Default,
    {
        let page = self.pages.entry(key / PAGE).or_insert_with(|| {
            self.order.insert(key / PAGE);
            Page { used: 0, values: SmallVec::new() }
        });
        let at = page.find(key).unwrap_or_else(|at| {
            page.used |= 1 << (key % PAGE);
            page.values.insert(at, V::default());
            self.len += 1;
            at
        });
        &mut page.values[at]
    }

    pub fn remove(&mut self, key: u64) {
        let Entry::Occupied(mut entry) = self.pages.entry(key / PAGE) else { return };
        let page = entry.get_mut();
        let Ok(at) = page.find(key) else { return };
        page.used &= !(1 << (key % PAGE));
        page.values.remove(at);
        self.len -= 1;
        if page.used == 0 {
            entry.remove();
            self.order.remove(&(key / PAGE));
            if self.pages.capacity() > 1024 + 8 * self.pages.len() {
                self.pages.shrink_to(2 * self.pages.len());
            }
        } else if page.values.capacity() > 4 * page.values.len() {
            page.values.shrink_to_fit();
        }
    }

    /// In order.
    pub fn range(&self, keys: RangeInclusive<u64>) -> impl Iterator<Item = (u64, &V)> {
        let (first, last) = keys.into_inner();
        // The first page is found without the order, since most walks take one step.
        let later = std::iter::once_with(move || self.order.range(first / PAGE + 1..).copied());
        let numbers = [first / PAGE].into_iter().chain(later.flatten());
        let pages = numbers.take_while(move |&number| number <= last / PAGE);
        let entries = pages.filter_map(|number| Some((number, self.pages.get(&number)?))).flat_map(
            move |(number, page)| {
                let start = first.max(number * PAGE);
                let (mut used, Ok(at) | Err(at)) =
                    (page.used >> (start % PAGE) << (start % PAGE), page.find(start));
                page.values[at..].iter().map(move |value| {
                    let key = number * PAGE + u64::from(used.trailing_zeros());
                    used &= used - 1;
                    (key, value)
                })
            },
        );
        entries.take_while(move |&(key, _)| key <= last)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_does_what_a_b_tree_does() {
        let (mut paged, mut tree) = (Paged::<u32>::default(), BTreeMap::<u64, u32>::new());
        let mut random = fastrand::Rng::with_seed(1);
        for step in 0..60_000 {
            let base = [0, 1 << 32, u64::MAX - 299][random.usize(..3)];
            let (key, other) = (base + random.u64(..300), random.u64(..400));
            // It fills and empties in turn.
            if random.u32(..10) < if step / 10_000 % 2 == 0 { 8 } else { 0 } {
                *paged.entry(key) += step;
                *tree.entry(key).or_default() += step;
            } else {
                paged.remove(key);
                tree.remove(&key);
            }
            assert_eq!((paged.len(), paged.get(key ^ 1)), (tree.len(), tree.get(&(key ^ 1))));
            let keys = key..=if step % 64 == 0 { u64::MAX } else { key.saturating_add(other) };
            assert!(
                paged.range(keys.clone()).eq(tree.range(keys).map(|(&key, value)| (key, value)))
            );
        }
        assert!(paged.pages.is_empty() && paged.order.is_empty());
    }
}
