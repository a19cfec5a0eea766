//! The thread that waits for the disk, so that the journal's owner never does.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread::{self, JoinHandle};

type Job = (Arc<File>, Sender<io::Result<()>>);

pub(crate) struct Flusher {
    /// The journal has at most three under way.
    jobs: Option<Sender<Job>>,
    thread: Option<JoinHandle<()>>,
}

/// A flush under way.
pub(crate) struct Flush(Receiver<io::Result<()>>);

impl Flusher {
    pub fn start() -> io::Result<Self> {
        let (jobs, waiting) = mpsc::channel::<Job>();
        let work = move || waiting.iter().for_each(|(file, done)| _ = done.send(file.sync_all()));
        let thread = thread::Builder::new().name("state-flush".into()).spawn(work)?;
        Ok(Self { jobs: Some(jobs), thread: Some(thread) })
    }

    /// Starts to put on the disk what has been written to a file or a folder.
    pub fn flush(&self, file: Arc<File>) -> Flush {
        let (done, outcome) = mpsc::channel();
        self.jobs.iter().for_each(|jobs| _ = jobs.send((Arc::clone(&file), done.clone())));
        Flush(outcome)
    }
}

impl Drop for Flusher {
    fn drop(&mut self) {
        self.jobs = None;
        self.thread.take().map(JoinHandle::join);
    }
}

impl Flush {
    /// How it ended, once it has.
    pub fn outcome(&self) -> Option<io::Result<()>> {
        match self.0.try_recv() {
            Ok(outcome) => Some(outcome),
            Err(TryRecvError::Empty) => None,
            Err(gone) => Some(Err(io::Error::other(gone))),
        }
    }
}
