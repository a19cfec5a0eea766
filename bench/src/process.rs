//! The processes that a measurement starts. None outlives it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

const TIME_TO_START: Duration = Duration::from_secs(60);
const TIME_TO_STOP: Duration = Duration::from_secs(10);

/// A child whose output goes to a file. It is ended when dropped.
pub struct Process {
    pub child: Child,
    log: PathBuf,
}

impl Process {
    pub fn spawn(command: &mut Command, log: &Path) -> Result<Self> {
        let file = File::create(log)?;
        command.stdin(Stdio::piped()).stdout(file.try_clone()?).stderr(file);
        let child =
            command.spawn().with_context(|| format!("cannot run {:?}", command.get_program()))?;
        Ok(Self { child, log: log.into() })
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// Waits until `ready` gives something, and fails with the child's output if it ends first.
    pub async fn wait_for<T>(&mut self, mut ready: impl FnMut(&Self) -> Option<T>) -> Result<T> {
        let start = Instant::now();
        loop {
            let has_ended = self.child.try_wait()?.is_some();
            if let Some(value) = ready(self) {
                return Ok(value);
            }
            if has_ended || start.elapsed() > TIME_TO_START {
                bail!("it did not start:\n{}", self.output());
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    /// Its resident bytes, huge pages included.
    pub fn memory(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let kilobytes = |field: &str| number_after(&status, field).context("/proc lacks a field");
        Ok(1024.0 * (kilobytes("VmRSS:")? + kilobytes("HugetlbPages:")?))
    }

    /// How long its workers have run, and how long all its threads.
    pub fn cpu_times(&self) -> Result<[Duration; 2]> {
        let mut times = [Duration::ZERO; 2];
        for thread in fs::read_dir(format!("/proc/{}/task", self.child.id()))? {
            let folder = thread?.path();
            let [name, times_text] =
                ["comm", "schedstat"].map(|file| fs::read_to_string(folder.join(file)));
            let nanos =
                number_after(&format!("={}", times_text?), "=").context("/proc lacks a field")?;
            let first = if name?.starts_with("worker") { 0 } else { 1 };
            times[first..].iter_mut().for_each(|time| *time += Duration::from_nanos(nanos as u64));
        }
        Ok(times)
    }

    pub fn signal(&self, signal: Signal) {
        let _ = kill(Pid::from_raw(self.child.id() as i32), signal);
    }

    /// Says whether it ended in time.
    pub fn wait_for_end(&mut self) -> bool {
        let start = Instant::now();
        while matches!(self.child.try_wait(), Ok(None)) {
            if start.elapsed() > TIME_TO_STOP {
                return false;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        true
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            self.signal(Signal::SIGTERM);
            self.signal(Signal::SIGCONT);
        }
        if !self.wait_for_end() {
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}

/// Runs a command to its end, and returns what it printed.
pub fn run(command: &mut Command) -> Result<String> {
    let output =
        command.output().with_context(|| format!("cannot run {:?}", command.get_program()))?;
    ensure!(
        output.status.success(),
        "{command:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The number behind the last `label` in `text`.
pub fn number_after(text: &str, label: &str) -> Option<f64> {
    let rest = text.rsplit_once(label)?.1.trim_start();
    rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}
