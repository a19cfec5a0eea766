//! Watching the frames of a gsmpd on this machine.

mod capture;
mod trace;

use std::net::Shutdown;

use admin::feed::{self, Feed, Items, Sighting, Watch};
use anyhow::{Result, bail};
use clap::Args;
use gsmp::{Label, PortNumber};
use tokio::signal::unix::{SignalKind, signal};

use crate::local::ask;
use crate::target::Target;
pub use capture::Capture;
pub use trace::Trace;

#[derive(Args)]
#[command(next_help_heading = "Which frames")]
struct Filter {
    /// Only those that arrive at, leave by or are dropped at this port
    #[arg(short, long)]
    port: Option<PortNumber>,
    /// Only those that arrive or leave with this label, or for an address in this prefix
    #[arg(short, long)]
    label: Option<Label>,
    /// Only those that are dropped: for one of these reasons, or for any
    #[arg(short, long, value_name = "REASON", num_args = 0..=1, value_delimiter = ',', visible_alias = "reason")]
    drop: Option<Vec<String>>,
}

impl Filter {
    fn subscribe(
        &self,
        target: &Target,
        count: Option<u64>,
        bytes: bool,
    ) -> Result<Items<Sighting>> {
        let mut watch = Watch::default();
        (watch.port, watch.label) =
            (self.port.map(|port| port.0), self.label.as_ref().map(Label::to_string));
        (watch.drops, watch.count, watch.bytes) = (self.drop.clone(), count, bytes);
        let mut items =
            ask(target, |switch| feed::subscribe(switch, &Feed::Frames(watch.clone())))?;
        match items.next().transpose()? {
            Some(Sighting::Ready) => Ok(items),
            _ => bail!("gsmpd did not start to watch"),
        }
    }
}

/// One frame's way through the switch.
struct Journey {
    /// In nanoseconds since 1970.
    time: u64,
    steps: Vec<feed::Step>,
    omitted: usize,
}

/// Where journeys go.
trait Sink: Send + 'static {
    fn take(&mut self, journey: Journey) -> Result<()>;
    fn flush(&mut self) -> Result<()>;
}

/// Feeds `sink` until the feed ends or a signal comes. Either way it is flushed.
async fn follow(mut items: Items<Sighting>, mut sink: impl Sink, banner: &str) -> Result<()> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let (socket, (stop, stopped)) = (items.socket()?, std::sync::mpsc::channel());
    sink.flush()?;
    eprintln!("{banner}");
    let mut reading = tokio::task::spawn_blocking(move || {
        let (mut seen, mut unseen, mut outcome) = (0_u64, 0, Ok(()));
        while let Some(item) = items.next() {
            match item {
                Err(error) => outcome = stopped.try_recv().map_err(|_| error),
                Ok(Sighting::Unseen(frames)) => unseen = frames,
                Ok(Sighting::Journey { time, steps, omitted }) => {
                    seen += 1;
                    sink.take(Journey { time, steps, omitted })?;
                }
                Ok(_) => {}
            }
            if !items.has_more() {
                sink.flush()?;
            }
        }
        sink.flush()?;
        eprintln!("Frames seen: {seen}. Passed unseen while this command was behind: {unseen}.");
        Ok(outcome?)
    });
    for signals in 0.. {
        tokio::select! {
            outcome = &mut reading => return outcome?,
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        // A second signal means that the output is blocked.
        if signals > 0 || stop.send(()).is_err() || socket.shutdown(Shutdown::Both).is_err() {
            break;
        }
    }
    std::process::exit(1)
}
