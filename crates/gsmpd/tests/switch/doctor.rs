//! `gsmpd doctor`, and the commands that it prints. Its own tests cover cards, on made-up machines.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use nix::sched::{CloneFlags, unshare};
use serde_json::Value;
use tempfile::TempDir;

use crate::drivers::device;
use crate::rig::*;

const NOBODY: u32 = 65534;
const PAGES: &str = "/sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages";

/// Two veths in a namespace whose /sys shows them, and a folder that every user can read.
struct Surgery(TempDir);

impl Surgery {
    fn new(config: &str) -> Self {
        isolate();
        unshare(CloneFlags::CLONE_NEWNS).unwrap();
        sh("mount --make-rprivate /");
        sh("mount -t sysfs sysfs /sys");
        (1..=2).for_each(|n| veth(n, 1500));
        let surgery = Self(tempfile::tempdir().unwrap());
        fs::set_permissions(surgery.0.path(), fs::Permissions::from_mode(0o755)).unwrap();
        fs::write(surgery.file("switch.toml"), config).unwrap();
        // The build may lie in a private home. `cp` copies it, because a file that this process
        // wrote could still be open in another test's child, and would then not run.
        let gsmpd = surgery.file("gsmpd");
        sh(&format!("cp {} {}", program("gsmpd").display(), gsmpd.display()));
        surgery
    }

    fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn doctor(&self) -> Command {
        let mut command = Command::new(self.file("gsmpd"));
        command.args(["doctor", "--config"]).arg(self.file("switch.toml"));
        command
    }

    fn finds(&self, check: &str) -> Vec<Value> {
        findings(&mut self.doctor(), check)
    }
}

/// What one check finds. The status must tell whether any has found a problem.
fn findings(doctor: &mut Command, check: &str) -> Vec<Value> {
    let output = doctor.arg("--json").output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).expect("JSON");
    let all = report["findings"].as_array().unwrap();
    let has_problem = all.iter().any(|finding| finding["severity"] == "problem");
    assert_eq!(output.status.code(), Some(has_problem.into()), "{report:#}");
    assert_eq!(report["ok"], !has_problem);
    all.iter().filter(|finding| finding["check"] == check).cloned().collect()
}

fn command(finding: &Value) -> &str {
    finding["command"].as_str().unwrap_or_else(|| panic!("no command: {finding}"))
}

fn mend(finding: &Value) {
    let output = Command::new("sh").args(["-c", command(finding)]).output().unwrap();
    assert!(output.status.success(), "{finding}: {output:?}");
}

#[test]
fn the_printed_commands_mend_the_offloads() {
    let surgery = Surgery::new(&(port(1, "") + &device(2, "net_af_xdp0,iface=q")));
    sh("ethtool -K s1 gro on");
    sh(
        "ip link add q numrxqueues 4 numtxqueues 4 type veth peer name p numrxqueues 4 numtxqueues 4",
    );
    let found = surgery.finds("offloads");
    let summary: Vec<_> =
        found.iter().map(|found| (found["severity"].as_str().unwrap(), command(found))).collect();
    assert_eq!(
        summary,
        [
            ("problem", "ethtool -K s1 gro off"),
            ("advice", "ethtool -K h1 tx off tso off gso off"),
            ("problem", "ethtool -K q rxvlan off"),
            ("problem", "ethtool -L q rx 1"),
            ("advice", "ethtool -K p tx off tso off gso off"),
        ]
    );
    found.iter().for_each(mend);
    assert_eq!(surgery.finds("offloads"), [Value::Null; 0]);
    assert!(surgery.doctor().output().unwrap().status.success());
}

#[test]
fn a_command_holds_any_name_of_an_interface() {
    let surgery = Surgery::new("[[port]]\nnumber = 1\ninterface = \"a'b;$c\"\n");
    sh("ip link add a'b;$c type veth peer name d&e");
    sh("ethtool -K a'b;$c gro on");
    let found = surgery.finds("offloads");
    assert_eq!(found.len(), 2);
    found.iter().for_each(mend);
    assert_eq!(surgery.finds("offloads"), [Value::Null; 0]);
}

#[test]
fn a_veth_whose_other_end_is_elsewhere_gets_advice() {
    let surgery = Surgery::new(&port(1, ""));
    let home = nix::unistd::gettid();
    let elsewhere = std::thread::spawn(move || {
        isolate();
        sh(&format!("ip link add eth0 type veth peer name far netns {home}"));
        fs::File::open("/proc/thread-self/ns/net").unwrap()
    });
    let _keeps_it_alive = elsewhere.join().unwrap();
    let mut doctor = Command::new(surgery.file("gsmpd"));
    let found = findings(doctor.args(["doctor", "-i", "far"]), "offloads");
    assert_eq!((found.len(), &found[0]["severity"]), (1, &"advice".into()));
    assert!(found[0]["by_hand"].as_str().unwrap().contains("ethtool -K PEER tx off"));
}

#[test]
fn an_ordinary_user_is_given_a_command_with_which_the_switch_forwards() {
    for second in [port(2, ""), device(2, "net_af_xdp0,iface=s2"), device(2, "net_pcap0,iface=s2")]
    {
        let dataplane = "[dataplane]\neal-args = [\"--no-huge\"]\n";
        let surgery = Surgery::new(&[dataplane, &port(1, ""), &second].concat());
        assert_eq!(surgery.finds("capabilities"), [Value::Null; 0]);
        let found = findings(surgery.doctor().uid(NOBODY).gid(NOBODY), "capabilities");
        assert_eq!((found.len(), &found[0]["severity"]), (1, &"problem".into()));

        let mut start = Command::new("sh");
        start.args(["-c", &format!("exec {}", command(&found[0]))]);
        let mut rig = Rig::around(Daemon::spawn(&mut start, tempfile::tempdir().unwrap()), 2, 1500);
        let status = fs::read_to_string(format!("/proc/{}/status", rig.daemon.id())).unwrap();
        assert!(status.contains(&format!("Uid:\t{NOBODY}")), "{status}");
        rig.add("1:100", "2:200");
        rig.send(1, &labelled(&[100], 64));
        assert_eq!(rig.receive(2)[12..], labelled(&[200], 63).0);
    }
}

#[test]
fn the_printed_command_reserves_enough_huge_pages() {
    struct PutBack(String);
    impl Drop for PutBack {
        fn drop(&mut self) {
            fs::write(PAGES, &self.0).unwrap();
        }
    }

    let before = fs::read_to_string(PAGES).expect("this test needs a kernel with huge pages");
    // A page holds fewer than 1,000 buffers.
    let mbufs = (before.trim().parse::<usize>().unwrap() + 1) * 1000;
    let surgery =
        Surgery::new(&format!("[dataplane]\nmbufs = {mbufs}\n{}", device(1, "net_ring0")));
    assert_eq!(surgery.finds("huge-pages")[0]["severity"], "advice");
    let _put_back = PutBack(before);
    // Another test's daemon may take some of the new pages. This test starts none, since it would
    // take them all.
    eventually("enough pages", || {
        surgery.finds("huge-pages").iter().for_each(mend);
        surgery.finds("huge-pages").is_empty().then_some(())
    });
}

#[test]
fn a_worker_runs_on_an_isolated_cpu_which_no_process_inherits() {
    let [first, .., last] = dpdk::allowed_cpus()[..] else { panic!("this test needs two CPUs") };
    let dataplane = format!("[dataplane]\ncores = [{last}]\neal-args = [\"--no-huge\"]\n");
    let surgery = Surgery::new(&(dataplane + &device(1, "net_ring0")));
    let on_first_cpu = |arguments: &[&str]| {
        let mut command = Command::new("taskset");
        command.args(["-c", &first.to_string()]).arg(surgery.file("gsmpd")).args(arguments);
        command.arg("--config").arg(surgery.file("switch.toml"));
        command
    };
    let isolate_cpus = |list: &str| fs::write(surgery.file("isolated"), list).unwrap();
    isolate_cpus("");
    let isolated = surgery.file("isolated");
    sh(&format!("mount --bind {} /sys/devices/system/cpu/isolated", isolated.display()));
    assert_eq!(surgery.finds("cpus").len(), 1);
    assert_eq!(findings(&mut on_first_cpu(&["doctor"]), "configuration").len(), 1);

    isolate_cpus(&format!("{first}-{last}"));
    assert_eq!(findings(&mut on_first_cpu(&["doctor"]), "cpus"), [Value::Null; 0]);
    let daemon = Daemon::spawn(&mut on_first_cpu(&[]), tempfile::tempdir().unwrap());
    assert!(daemon.log().contains(&format!("workers on CPUs [{last}]")));
}

#[test]
fn it_writes_nothing_and_opens_no_device() {
    let folder = tempfile::tempdir().unwrap();
    let witness = folder.path().join("touched.pcap");
    let pcap = device(2, &format!("net_pcap0,tx_pcap={}", witness.display()));
    let surgery = Surgery::new(&[port(1, ""), pcap, device(3, "0000:fe:1f.7")].concat());
    let doctor = surgery.doctor();
    let mut traced = Command::new("strace");
    traced.args(["-f", "-e", "trace=openat,socket"]).arg(doctor.get_program());
    let output =
        traced.args(doctor.get_args()).output().expect("strace; run scripts/setup --tests");

    let (text, calls) = (String::from_utf8(output.stdout), String::from_utf8(output.stderr));
    let (text, calls) = (text.unwrap(), calls.unwrap());
    assert_eq!(output.status.code(), Some(1));
    assert!(
        text.contains("problem  binding: the PCI device 0000:fe:1f.7 does not exist"),
        "{text}"
    );
    assert!(text.contains("ok       numa\n") && text.contains("as root: ethtool -K h1"), "{text}");
    assert!(calls.contains("/proc/self/status"), "{calls}");
    for sign in ["O_WRONLY", "O_RDWR", "AF_PACKET", "\"/dev/", "librte_net_pcap"] {
        assert!(!calls.contains(sign), "{sign} in:\n{calls}");
    }
    assert!(!witness.exists());
}

#[test]
fn a_wrong_configuration_is_a_problem_and_none_is_a_wrong_command_line() {
    let found = Surgery::new(&port(9, "")).finds("configuration");
    assert!(found[0]["text"].as_str().unwrap().contains("no interface \"s9\""));
    for arguments in ["", "--check", "doctor", "doctor -i s1 -c a", "-i s1 -c a", "-i s1 doctor"] {
        assert_eq!(run("gsmpd", arguments).status.code(), Some(2), "gsmpd {arguments}");
    }
}
