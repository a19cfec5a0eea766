//! One file that blocks are appended to.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::statvfs::fstatvfs;

use crate::format::{self, BLOCK_HEADER_LEN};

pub(crate) const OWNER_ONLY: u32 = 0o600;
/// How much more than is needed is reserved, if the disk has it.
const RESERVE_AHEAD: u64 = 256 * 1024;

pub(crate) struct BlockFile {
    pub file: Arc<File>,
    pub len: u64,
    /// Up to here the disk has promised room.
    reserved: u64,
}

impl BlockFile {
    pub fn new(file: File, len: u64) -> Self {
        Self { file: Arc::new(file), len, reserved: len }
    }

    /// A file with only a header, in place of any that has this name.
    pub fn create(path: &Path) -> io::Result<Self> {
        // Opening what is there would follow a link, and keep its mode.
        let _ = std::fs::remove_file(path);
        let file = OpenOptions::new().write(true).create_new(true).mode(OWNER_ONLY).open(path)?;
        let mut created = Self::new(file, 0);
        created.write(&format::header()).map(|()| created)
    }

    pub fn append(&mut self, payload: &[u8]) -> io::Result<()> {
        self.write(&[&format::block_header(payload), payload].concat())
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, self.len)?;
        self.len += bytes.len() as u64;
        Ok(())
    }

    #[inline]
    pub fn reserve(&mut self, payload: usize) -> io::Result<()> {
        let end = self.len + (BLOCK_HEADER_LEN + payload) as u64;
        if end <= self.reserved {
            return Ok(());
        }
        Ok(self.reserve_to(end + RESERVE_AHEAD).or_else(|_| self.reserve_to(end))?)
    }

    fn reserve_to(&mut self, end: u64) -> nix::Result<()> {
        let (start, more) = (self.len as i64, end - self.len);
        match fallocate(&self.file, FallocateFlags::FALLOC_FL_KEEP_SIZE, start, more as i64) {
            // Such a file system promises nothing, but it can be asked.
            Err(Errno::EOPNOTSUPP) => {
                let disk = fstatvfs(&self.file)?;
                if disk.blocks_available().saturating_mul(disk.fragment_size()) < more {
                    return Err(Errno::ENOSPC);
                }
            }
            result => result?,
        }
        self.reserved = end;
        Ok(())
    }
}
