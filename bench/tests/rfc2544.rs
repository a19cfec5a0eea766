//! `gsmp-bench rfc2544` from end to end. A slow line and ample slack keep the machine's speed out
//! of it.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};

use gsmp::{AddBranch, ConnectionRecord, PortNumber};
use gsmp_client::Client;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

const BENCH: &str = env!("CARGO_BIN_EXE_gsmp-bench");

fn rfc2544(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(BENCH);
    command.args("rfc2544 --seconds 0.1 --slack 30000 --resolution 20".split(' '));
    command.args(arguments.split(' ')).current_dir(folder);
    command
}

fn results(folder: &Path) -> Value {
    serde_json::from_slice(&fs::read(folder.join("rfc2544.json")).unwrap()).unwrap()
}

fn complaint(output: &Output) -> String {
    assert!(!output.status.success(), "{output:?}");
    String::from_utf8_lossy(&output.stderr).into_owned()
}

/// A child that a failing test does not leave behind.
struct Running(Child);

impl Running {
    /// Starts it, and gives the rest of the first line of its log that has `text`.
    fn until(command: &mut Command, text: &str) -> (Self, String) {
        let child = command.stderr(Stdio::piped()).spawn();
        let mut running = Self(child.unwrap_or_else(|error| panic!("{command:?}: {error}")));
        let mut log = String::new();
        for line in BufReader::new(running.0.stderr.as_mut().unwrap()).lines() {
            log += &(line.unwrap() + "\n");
            if let Some((_, rest)) = log.split_once(text) {
                return (running, rest.trim().into());
            }
        }
        panic!("{command:?} ended early:\n{log}");
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A switch that is not the generator's own, with the connections 7:16 to 8:17 and 7:17 to 8:18.
struct Switch {
    address: String,
    _process: Running,
    folder: TempDir,
}

fn memif(folder: &Path, port: u32, role: &str) -> String {
    let folder = folder.display();
    format!("net_memif{port},id={port},role={role},socket={folder}/memif,socket-abstract=no")
}

impl Switch {
    async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let port = |n| {
            format!("[[port]]\nnumber = {n}\ndevice = {:?}\n", memif(folder.path(), n, "server"))
        };
        let file = folder.path().join("switch.toml");
        fs::write(&file, format!("[control]\nlisten = \"127.0.0.1:0\"\n{}{}", port(7), port(8)))
            .unwrap();
        let mut gsmpd = Command::new(Path::new(BENCH).with_file_name("gsmpd"));
        let (process, address) =
            Running::until(gsmpd.arg("--config").arg(file), "listening for controllers on ");
        let client = Client::connect(&address).await.unwrap();
        let session = client.port(PortNumber(7)).await.unwrap().session;
        for (input, output) in [("7:16", "8:17"), ("7:17", "8:18")] {
            let add = AddBranch::new(session, input.parse().unwrap(), output.parse().unwrap());
            client.add_branch(add).await.unwrap();
        }
        Self { address, _process: process, folder }
    }

    fn rfc2544(&self, arguments: &str) -> Command {
        let mut command = rfc2544(self.folder.path(), arguments);
        command.args("--sizes 64 --line-rate 0.001 --wait 30".split(' '));
        for port in [7, 8] {
            command.arg(format!("--port={port}={}", memif(self.folder.path(), port, "client")));
        }
        command
    }

    /// In a new session, since a test that waits for a child sends no keepalives.
    async fn connections(&self) -> Vec<ConnectionRecord> {
        Client::connect(&self.address).await.unwrap().connections(PortNumber(7)).await.unwrap()
    }
}

#[test]
fn the_table_the_json_and_the_chart_have_every_size() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = "--sizes 64,1518,imix --line-rate 0.01 --latency-seconds 0.2 --wait 30";
    let output = rfc2544(folder.path(), arguments).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let (table, results) = (String::from_utf8_lossy(&output.stdout), results(folder.path()));
    let chart = fs::read_to_string(folder.path().join("rfc2544.svg")).unwrap();

    // The line's frames a second. The first two are in RFC 2544's appendix B.
    for (at, (size, line)) in [("64", 14881), ("1518", 813), ("IMIX", 3274)].into_iter().enumerate()
    {
        let row = &results["sizes"][at];
        assert_eq!((&row["size"], &row["limit"]), (&size.into(), &"line-rate".into()));
        let trial = &row["trials"][0];
        assert_eq!(trial["intended"], f64::from(line));
        assert_eq!(trial["sent"], u32::div_ceil(line, 10));
        assert_eq!(trial["received"], trial["sent"]);
        assert!(row["frames_per_second"].as_f64().unwrap() <= trial["achieved"].as_f64().unwrap());
        let latencies =
            ["min", "p50", "p99", "p99.9", "max"].map(|name| row["latency_us"][name].as_f64());
        assert!(latencies[0] > Some(0.0) && latencies.is_sorted(), "{latencies:?}");

        let printed = table.lines().find(|line| line.split_whitespace().next() == Some(size));
        assert!(printed.is_some_and(|line| line.contains("line-rate")), "{table}");
        assert_eq!(chart.lines().filter(|&line| line == size).count(), 2, "{size} in {chart}");
    }
    assert_eq!(chart.matches("<circle").count(), 3 * 3);
    assert!(chart.trim_end().ends_with("</svg>"));
}

#[test]
fn a_rate_that_was_not_offered_on_time_does_not_count() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(BENCH);
    // No frame leaves within a nanosecond of its time.
    command.args("rfc2544 --sizes 64 --slack 0.000001".split(' ')).current_dir(&folder);
    assert!(complaint(&command.output().unwrap()).contains("no rate passed (generator-tx)"));
    assert_eq!(results(folder.path())["sizes"][0]["frames_per_second"], 0.0);
}

#[tokio::test]
async fn an_interrupted_run_leaves_the_switchs_connections_as_they_were() {
    let switch = Switch::start().await;
    let before = switch.connections().await;
    let arguments = format!("--switch {} --connections 50 --latency-seconds 600", switch.address);
    let (mut bench, _) = Running::until(&mut switch.rfc2544(&arguments), "passed");
    let during = switch.connections().await;
    assert_eq!(during.len(), 52);
    assert!(before.iter().all(|connection| during.contains(connection)));

    kill(Pid::from_raw(bench.0.id() as i32), Signal::SIGINT).unwrap();
    assert_eq!(bench.0.wait().unwrap().code(), Some(1));
    assert_eq!(switch.connections().await, before);
}

#[tokio::test]
async fn labels_that_are_there_already_are_used_and_checked() {
    for (labels, is_right) in [("16=17", true), ("16=18", false)] {
        let switch = Switch::start().await;
        let arguments = format!("--labels {labels} --connections 2 --latency-seconds 0.1");
        let output = switch.rfc2544(&arguments).output().unwrap();
        if is_right {
            assert!(output.status.success(), "{output:?}");
        } else {
            assert!(complaint(&output).contains("wrong labels"));
        }
    }
}
