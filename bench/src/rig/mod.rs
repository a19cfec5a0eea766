//! The replay rig: one core, a pcap file replayed for ever, and an output that discards.

pub mod gsmpd;
mod rounds;
mod table;
mod turns;

use anyhow::{Result, bail};
use tempfile::TempDir;

use crate::frames;
use crate::process::number_after;
pub use gsmpd::{Gsmpd, forwarding, swap_branches};
pub use rounds::Rounds;
pub use table::{Comparison, median};
pub use turns::{Contender, Turns};

const FIRST_LABEL: u32 = 16;
pub const OUTPUT_DEVICE: &str = "net_null1,no-rx=1";
/// What all contenders need together.
const HUGE_KILOBYTES: f64 = 2.0 * 1024.0 * 1024.0;

/// What every contender is given.
#[derive(Clone, Copy)]
pub struct Machine {
    /// The CPU that forwards, and the one that does all else.
    pub worker_cpu: usize,
    pub control_cpu: usize,
    pub huge_pages: bool,
}

impl Machine {
    pub fn find() -> Result<Self> {
        let [control_cpu, .., worker_cpu] = dpdk::allowed_cpus()[..] else {
            bail!("the rig needs two CPUs")
        };
        let meminfo = std::fs::read_to_string("/proc/meminfo")?;
        let [free, size] = ["HugePages_Free:", "Hugepagesize:"]
            .map(|field| number_after(&meminfo, field).unwrap_or(0.0));
        Ok(Self { worker_cpu, control_cpu, huge_pages: free * size >= HUGE_KILOBYTES })
    }

    /// The DPDK arguments that give a peer the kind of memory that gsmpd has.
    pub fn memory_args(self) -> &'static [&'static str] {
        if self.huge_pages {
            &["--in-memory"]
        } else {
            &["--no-huge", "--legacy-mem", "--no-shconf", "-m", "8192"]
        }
    }

    pub fn describe(self) -> String {
        let memory = if self.huge_pages {
            "on huge pages"
        } else {
            "without huge pages (they need 2 GB free)"
        };
        format!("The replay rig on CPU {}, all {memory}", self.worker_cpu)
    }
}

pub struct Rig {
    pub machine: Machine,
    /// How many frames its file has.
    pub frames: u32,
    pub folder: TempDir,
}

/// Each input label with its output label.
pub fn swaps(count: u32) -> impl Iterator<Item = (u32, u32)> {
    let last = gsmp::MplsLabel::MAX.get();
    (0..count).map(move |n| (FIRST_LABEL + n, last - n))
}

impl Rig {
    /// Replays the frames in an order that is shuffled but always the same.
    pub fn new(machine: Machine, mut frames: Vec<Vec<u8>>) -> Result<Self> {
        let rig = Self { machine, frames: frames.len() as u32, folder: tempfile::tempdir()? };
        fastrand::Rng::with_seed(1).shuffle(&mut frames);
        frames::write_pcap(&rig.folder.path().join("in.pcap"), frames.into_iter())?;
        Ok(rig)
    }

    /// With one 60-byte frame for each of the [`swaps`].
    pub fn for_swaps(machine: Machine, count: u32) -> Result<Self> {
        Self::new(machine, swaps(count).map(|(label, _)| frames::labelled(&[label], 64)).collect())
    }

    pub fn input_device(&self) -> String {
        format!("net_pcap0,rx_pcap={}/in.pcap,infinite_rx=1", self.folder.path().display())
    }

    /// The table of gsmpd's port 1, whose queues each replay the file.
    pub fn input_port(&self, queues: usize, keys: &str) -> String {
        let more = format!(",rx_pcap={}/in.pcap", self.folder.path().display()).repeat(queues - 1);
        format!(
            "[[port]]\nnumber = 1\ndevice = {:?}\nqueues = {queues}\n{keys}\n",
            self.input_device() + &more
        )
    }

    /// gsmpd's configuration: `input`, and so many ports from 2 on that discard. More keys for the
    /// last may be appended.
    pub fn config(&self, cores: &[usize], input: &str, outputs: u32) -> String {
        let eal_args = if self.machine.huge_pages { "" } else { "\"--no-huge\"" };
        let output =
            |n: u32| format!("[[port]]\nnumber = {}\ndevice = \"net_null{n},no-rx=1\"\n", n + 1);
        let outputs: String = (1..=outputs).map(output).collect();
        format!(
            "[dataplane]\ncores = {cores:?}\nmbufs = {}\neal-args = [{eal_args}]\n{input}{outputs}",
            self.buffers()
        )
    }

    /// The driver keeps a buffer for each frame of the file.
    pub fn buffers(&self) -> u32 {
        self.frames + 16383
    }
}
