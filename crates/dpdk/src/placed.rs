//! Memory for large tables: on a chosen NUMA node, and on huge pages where the kernel has them.
//!
//! These are transparent huge pages, so tables take none of those that are reserved for buffers, and
//! no card can write to them.

use std::alloc::{Layout, handle_alloc_error};
use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::sync::{Mutex, MutexGuard, PoisonError};

const CHUNK: usize = 2 << 20;
/// From linux/mempolicy.h.
const PREFERRED: libc::c_int = 1;

struct Chunk {
    /// The size of its values, and their node.
    kind: (usize, Option<usize>),
    /// A bit for each free slot.
    free: u64,
}

/// By address. A gigabyte has 512, so they are simply searched.
static CHUNKS: Mutex<BTreeMap<usize, Chunk>> = Mutex::new(BTreeMap::new());

fn chunks() -> MutexGuard<'static, BTreeMap<usize, Chunk>> {
    CHUNKS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Like a `Box`, for a value of 32 kB to 2 MB.
pub struct Placed<T> {
    value: NonNull<T>,
}

// SAFETY: it owns its value, as a box does.
unsafe impl<T: Send> Send for Placed<T> {}

impl<T> Placed<T> {
    const ALL_SLOTS: u64 = {
        assert!(size_of::<T>() >= CHUNK / 64 && size_of::<T>() <= CHUNK);
        u64::MAX >> (64 - CHUNK / size_of::<T>())
    };

    /// Puts `value` on `node` if that has memory, and otherwise anywhere.
    pub fn new(value: T, node: Option<usize>) -> Self {
        let (kind, mut chunks) = ((size_of::<T>(), node), chunks());
        let roomy = chunks.iter().find(|(_, chunk)| chunk.kind == kind && chunk.free != 0);
        let start = roomy.map_or_else(|| map_chunk(node), |(&start, _)| start);
        let Chunk { free, .. } =
            chunks.entry(start).or_insert(Chunk { kind, free: Self::ALL_SLOTS });
        let address = start + free.trailing_zeros() as usize * size_of::<T>();
        *free &= *free - 1;
        // SAFETY: the slot was free, lies within its chunk, and is aligned since the chunk is.
        unsafe {
            let place = NonNull::new_unchecked(ptr::with_exposed_provenance_mut(address));
            place.write(value);
            Self { value: place }
        }
    }
}

impl<T> Drop for Placed<T> {
    fn drop(&mut self) {
        // SAFETY: the value is ours, and is not used again.
        unsafe { self.value.drop_in_place() };
        let (address, mut chunks) = (self.value.addr().get(), chunks());
        let start = address / CHUNK * CHUNK;
        let Some(mut chunk) = chunks.remove(&start) else { return };
        chunk.free |= 1 << (address % CHUNK / size_of::<T>());
        // The last chunk with room stays, so that a table that comes and goes does not cost one.
        if chunk.free == Self::ALL_SLOTS
            && chunks.values().any(|it| it.kind == chunk.kind && it.free != 0)
        {
            // SAFETY: no slot of the chunk is in use, and it is no longer listed.
            unsafe { libc::munmap(ptr::with_exposed_provenance_mut(start), CHUNK) };
        } else {
            chunks.insert(start, chunk);
        }
    }
}

impl<T> Deref for Placed<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the value lives as long as `self`.
        unsafe { self.value.as_ref() }
    }
}

impl<T> DerefMut for Placed<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as above, and nobody else has it.
        unsafe { self.value.as_mut() }
    }
}

/// The address of a new chunk, which is aligned to its size.
fn map_chunk(node: Option<usize>) -> usize {
    let (access, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: makes a new mapping, cuts off its two ends, and gives advice on the rest. Where the
    // kernel refuses the advice, the memory serves as it is.
    unsafe {
        let start = libc::mmap(ptr::null_mut(), 2 * CHUNK, access, flags, -1, 0);
        if start == libc::MAP_FAILED {
            handle_alloc_error(Layout::new::<[u8; CHUNK]>());
        }
        let slack = start.addr().next_multiple_of(CHUNK) - start.addr();
        let chunk = start.byte_add(slack);
        libc::munmap(start, slack);
        libc::munmap(chunk.byte_add(CHUNK), CHUNK - slack);
        libc::madvise(chunk, CHUNK, libc::MADV_HUGEPAGE);
        if let Some(mask) = node.and_then(|node| 1_u64.checked_shl(node as u32)) {
            libc::syscall(
                libc::SYS_mbind,
                chunk,
                CHUNK,
                PREFERRED,
                &raw const mask,
                u64::BITS + 1,
                0,
            );
        }
        chunk.expose_provenance()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Block = [u32; 100_000];

    /// What the kernel says of the mapping that holds the value.
    fn policy(value: &Block) -> String {
        let maps = std::fs::read_to_string("/proc/self/numa_maps").expect("the kernel knows NUMA");
        let start =
            |line: &&str| usize::from_str_radix(line.split(' ').next().unwrap(), 16).unwrap();
        let line = maps.lines().rfind(|line| start(line) <= ptr::from_ref(value).addr());
        line.unwrap().split(' ').nth(1).unwrap().into()
    }

    #[test]
    fn values_keep_apart_lie_on_their_node_and_give_their_memory_back() {
        let place =
            |n: u32| (n, Placed::<Block>::new([n; 100_000], n.is_multiple_of(2).then_some(0)));
        let mut all: Vec<_> = (0..40).map(place).collect();
        all.retain(|(n, _)| !n.is_multiple_of(3));
        all.extend((40..60).map(place));
        for (n, block) in &all {
            assert!(block.iter().all(|word| word == n));
            assert_eq!(policy(block), if n.is_multiple_of(2) { "prefer:0" } else { "default" });
        }
        drop(all);
        assert_eq!(
            Vec::from_iter(chunks().values().map(|chunk| chunk.free)),
            [Placed::<Block>::ALL_SLOTS; 2]
        );
    }
}
