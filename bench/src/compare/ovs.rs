//! Open vSwitch with its DPDK datapath on the rig, in a folder of its own.

use std::fs;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::process::{Process, number_after, run};
use crate::rig::{Contender, OUTPUT_DEVICE, Rig, swaps};

pub const PROGRAM: &str = "/usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk";
const BRIDGE: &str = "rig";

pub struct OpenVswitch {
    /// The switch, then its database, which is the order in which they must end.
    processes: Vec<Process>,
    folder: TempDir,
}

impl OpenVswitch {
    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        let variables = ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"];
        command.envs(variables.map(|name| (name, self.folder.path()))).current_dir(&self.folder);
        command
    }

    fn configure(&self, words: &[&str]) -> Result<String> {
        run(self.command("ovs-vsctl").args(["--retry", "--timeout=120"]).args(words))
    }

    fn spawn(&mut self, command: &mut Command, log: &str) -> Result<()> {
        self.processes.insert(0, Process::spawn(command, &self.folder.path().join(log))?);
        Ok(())
    }

    /// With a bridge that has no ports and no flows.
    async fn start(rig: &Rig) -> Result<Self> {
        let mut ovs = Self { processes: Vec::new(), folder: tempfile::tempdir()? };
        run(ovs.command("ovsdb-tool").args(["create", "conf.db"]))?;
        ovs.spawn(
            ovs.command("ovsdb-server").args(["conf.db", "--remote=punix:db.sock"]),
            "db.log",
        )?;
        let extra = format!(
            "other_config:dpdk-extra=--no-pci --no-telemetry {}",
            rig.machine.memory_args().join(" ")
        );
        let mask = format!(
            "other_config:pmd-cpu-mask={:x}{}",
            1 << (rig.machine.worker_cpu % 4),
            "0".repeat(rig.machine.worker_cpu / 4)
        );
        ovs.configure(&["--no-wait", "init"])?;
        ovs.configure(&[
            "--no-wait",
            "set",
            "Open_vSwitch",
            ".",
            "other_config:dpdk-init=true",
            &extra,
            &mask,
        ])?;
        ovs.spawn(&mut ovs.command(PROGRAM), "switch.log")?;
        let is_ready =
            |switch: &Process| switch.output().contains("DPDK Enabled - initialized").then_some(());
        ovs.processes[0].wait_for(is_ready).await.context("Open vSwitch")?;
        ovs.configure(&[
            "add-br",
            BRIDGE,
            "--",
            "set",
            "bridge",
            BRIDGE,
            "datapath_type=netdev",
            "fail_mode=secure",
        ])
        .with_context(|| ovs.processes[0].output())?;
        Ok(ovs)
    }

    /// Installs a flow for each label in one bundle, and returns the seconds that this took.
    fn add_flows(&self, count: u32) -> Result<f64> {
        let flow = |(input, output): (u32, u32)| {
            format!(
                "in_port=1,mpls,mpls_label={input},actions=set_field:{output}->mpls_label,dec_mpls_ttl,\
                 mod_dl_src:02:00:00:00:00:03,mod_dl_dst:02:00:00:00:00:04,output:2\n"
            )
        };
        fs::write(self.folder.path().join("flows"), swaps(count).map(flow).collect::<String>())?;
        let start = Instant::now();
        run(self.command("ovs-ofctl").args([
            "--no-names",
            "--bundle",
            "add-flows",
            BRIDGE,
            "flows",
        ]))?;
        Ok(start.elapsed().as_secs_f64())
    }

    fn add_port(&self, number: u32, device: &str) -> Result<()> {
        let (name, device) = (format!("port{number}"), format!("options:dpdk-devargs={device}"));
        let request = format!("ofport_request={number}");
        self.configure(&[
            "add-port",
            BRIDGE,
            &name,
            "--",
            "set",
            "interface",
            &name,
            "type=dpdk",
            &device,
            &request,
        ])?;
        let error = self.configure(&["get", "interface", &name, "error"])?;
        ensure!(error.trim() == "[]", "Open vSwitch: {error}{}", self.processes[0].output());
        Ok(())
    }
}

pub async fn forwarding(rig: &Rig) -> Result<OpenVswitch> {
    let ovs = OpenVswitch::start(rig).await?;
    ovs.add_flows(rig.frames)?;
    ovs.add_port(2, OUTPUT_DEVICE)?;
    ovs.add_port(1, &rig.input_device())?;
    Ok(ovs)
}

impl Contender for OpenVswitch {
    fn process(&self) -> &Process {
        &self.processes[0]
    }

    fn sent(&mut self) -> Result<f64> {
        let ports = run(self.command("ovs-ofctl").args(["--no-names", "dump-ports", BRIDGE, "2"]))?;
        number_after(&ports, "tx pkts=").with_context(|| format!("no count in {ports:?}"))
    }
}

/// Flows installed a second. No frame flows meanwhile, which is its best case.
pub async fn installing(rig: &Rig, count: u32) -> Result<f64> {
    Ok(f64::from(count) / OpenVswitch::start(rig).await?.add_flows(count)?)
}
