//! Frames as pcapng: an interface for each port, the direction in each packet's flags, and what
//! became of it in its comment.

use std::fs::OpenOptions;
use std::io::{BufWriter, IsTerminal, Write, stdout};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::time::Duration;

use admin::feed::Step;
use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use clap::Args;
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::blocks::opt_common::CommonOption;

use super::{Filter, Journey, Sink, follow};
use crate::target::Target;

const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;

#[derive(Args)]
#[command(after_help = "Examples:\n  gsmpctl capture --port 1 -w port1.pcapng\n  \
                        gsmpctl capture --drop invalid-label --count 100 -w drops.pcapng\n  \
                        gsmpctl capture --label 100 | wireshark -k -i -")]
pub struct Capture {
    /// The file to write. By default, or with -, standard output
    #[arg(short, long, value_name = "FILE", visible_short_alias = 'o', visible_alias = "output")]
    write: Option<PathBuf>,
    /// Stop after this many frames have come to the switch
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    #[command(flatten)]
    filter: Filter,
}

struct Writer {
    file: PcapNgWriter<Vec<u8>>,
    out: BufWriter<Box<dyn Write + Send>>,
    /// By their interface IDs.
    ports: Vec<Option<u32>>,
    filter: Filter,
}

impl Capture {
    pub async fn run(self, target: &Target) -> Result<()> {
        let path = self.write.filter(|path| path.as_os_str() != "-");
        ensure!(
            path.is_some() || !stdout().is_terminal(),
            "a capture is not for a terminal; give -w FILE, or pipe it to `wireshark -k -i -`"
        );
        let items = self.filter.subscribe(target, self.count, true)?;
        let out: Box<dyn Write + Send> = match path {
            Some(path) => {
                let file = OpenOptions::new()
                    .write(true)
                    .create(true)
                    .truncate(true)
                    .mode(0o600)
                    .open(&path);
                Box::new(file.with_context(|| format!("cannot write {}", path.display()))?)
            }
            None => Box::new(stdout()),
        };
        let (file, out) = (PcapNgWriter::new(Vec::new())?, BufWriter::new(out));
        let mut writer = Writer { file, out, ports: Vec::new(), filter: self.filter };
        if let Some(port) = writer.filter.port {
            writer.interface(Some(port.0))?;
        }
        follow(items, writer, "Capturing. Ctrl-C stops.").await
    }
}

impl Writer {
    fn interface(&mut self, port: Option<u32>) -> Result<u32> {
        if !self.ports.contains(&port) {
            let name = port.map_or("a removed port".into(), |port| format!("port {port}"));
            let options = vec![InterfaceDescriptionOption::IfName(name.into())];
            let linktype = DataLink::ETHERNET;
            self.file.write_pcapng_block(InterfaceDescriptionBlock {
                linktype,
                snaplen: 0,
                options,
            })?;
            self.ports.push(port);
        }
        Ok(self.ports.iter().take_while(|&&other| other != port).count() as u32)
    }

    fn write(&mut self, step: &Step, time: u64, comment: &str) -> Result<()> {
        let Some(frame) = &step.frame else { return Ok(()) };
        let data = BASE64_STANDARD.decode(frame)?;
        let is_inbound = matches!(step.step.as_str(), "arrived" | "looped");
        let mut options =
            vec![EnhancedPacketOption::Flags(if is_inbound { INBOUND } else { OUTBOUND })];
        if !comment.is_empty() {
            options.push(EnhancedPacketOption::Common(CommonOption::Comment(comment.into())));
        }
        let packet = EnhancedPacketBlock {
            interface_id: self.interface(step.port)?,
            timestamp: Duration::from_nanos(time),
            original_len: data.len() as u32,
            data: data.into(),
            options,
        };
        self.file.write_pcapng_block(packet)?;
        Ok(())
    }

    /// The blocks are made in memory, so that a failure to write stays an I/O error.
    fn pass_on(&mut self) -> Result<()> {
        self.out.write_all(self.file.get_ref())?;
        self.file.get_mut().clear();
        Ok(())
    }
}

impl Sink for Writer {
    fn take(&mut self, Journey { time, steps, .. }: Journey) -> Result<()> {
        let Some((first, later)) = steps.split_first() else { return Ok(()) };
        let port = self.filter.port.map(|port| port.0);
        let is_here = |step: &&Step| port.is_none() || step.port == port;
        let drops = || later.iter().filter(|step| step.reason.is_some());
        let describe = |step: &Step| {
            Some(format!("dropped at port {}: {}", step.port?, step.reason.as_ref()?))
        };
        // A dropped frame is shown as it came. One of the switch's own is shown once.
        let is_shown = is_here(&first) && first.step != "originated";
        if is_shown || self.filter.drop.is_some() || drops().any(|step| is_here(&step)) {
            let comments: Vec<String> = drops().filter_map(describe).collect();
            self.write(first, time, &comments.join("; "))?;
        }
        if self.filter.drop.is_none() {
            later.iter().filter(is_here).try_for_each(|step| self.write(step, time, ""))?;
        }
        self.pass_on()
    }

    fn flush(&mut self) -> Result<()> {
        self.pass_on()?;
        Ok(self.out.flush()?)
    }
}
