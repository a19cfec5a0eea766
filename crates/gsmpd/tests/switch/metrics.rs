//! The Prometheus endpoint.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::command_line::{ctl, ctl_fails};
use crate::congestion::{pour, stall};
use crate::rig::*;

fn http(request: &str) -> String {
    let mut stream = TcpStream::connect("127.0.0.1:9668").unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

pub struct Scrape(String);

impl Scrape {
    pub fn take() -> Self {
        let response = http("GET /metrics HTTP/1.1\r\nHost: switch\r\n\r\n");
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        assert!(head.starts_with("HTTP/1.1 200") && head.contains("application/openmetrics-text"));
        assert!(body.ends_with("\n# EOF\n"));
        Self(body.into())
    }

    #[track_caller]
    pub fn get(&self, series: &str) -> f64 {
        let value = self.0.lines().find_map(|line| line.strip_prefix(&format!("gsmpd_{series} ")));
        value.unwrap_or_else(|| panic!("no {series} in\n{}", self.0)).parse().unwrap()
    }
}

#[test]
fn the_metrics_count_what_happened_and_have_no_series_for_a_connection() {
    let mut rig = Rig::with(
        2,
        1500,
        &["[metrics]\n", &port(1, ""), &port(2, "mark-congestion = true")].concat(),
    );
    ctl("add 1:100 2:200 --priority 3");
    ctl_fails("add 1:5 2:200");
    let mut raw = rig.raw();
    [200, 201]
        .into_iter()
        .for_each(|kind| drop(raw.ask(&message(&format!("03{kind:02x} 0200"), ""))));
    rig.drops(&labelled(&[101], 64), "invalid-label");
    stall(&mut rig, &mpls(&[(100, 2, 64)], &ipv4(9, 50)));
    pour(&mut rig, &mpls(&[(100, 2, 64)], &ipv4(9, 50)), 200);

    let (scrape, cpu) = (Scrape::take(), dpdk::allowed_cpus().pop().unwrap());
    for (series, value) in [
        ("port_line_up{port=\"1\"}", 1),
        ("port_input_frames_total{port=\"1\"}", 202),
        ("port_input_bytes_total{port=\"1\"}", 202 * 68),
        ("port_output_frames_total{port=\"2\"}", 1),
        ("port_queued_frames{port=\"2\"}", 200),
        ("port_dropped_frames_total{port=\"1\",reason=\"invalid-label\"}", 1),
        ("port_dropped_frames_total{port=\"2\",reason=\"receive-ring-full\"}", 0),
        ("buffers_free{device=\"net_af_packet_s1\"}", 16_383 - 200),
        (&format!("worker_frames_total{{cpu=\"{cpu}\"}}"), 202),
        (&format!("worker_ring_depth{{cpu=\"{cpu}\"}}"), 0),
        ("sessions{state=\"adjacent\"}", 2),
        ("requests_total{version=\"3\",type=\"add-branch\",result=\"success\",code=\"0\"}", 1),
        ("requests_total{version=\"3\",type=\"add-branch\",result=\"failure\",code=\"13\"}", 1),
        ("requests_total{version=\"3\",type=\"unknown\",result=\"failure\",code=\"3\"}", 2),
        ("connections", 1),
    ] {
        assert_eq!(scrape.get(series), f64::from(value), "{series}");
    }
    for reason in dataplane::DropReason::ALL {
        scrape
            .get(&format!("port_dropped_frames_total{{port=\"2\",reason=\"{}\"}}", reason.name()));
    }
    assert!((1.0..=135.0).contains(&scrape.get("port_congestion_marks_total{port=\"2\"}")));
    let [seconds, cycles] = ["seconds", "cycles"]
        .map(|unit| scrape.get(&format!("worker_busy_{unit}_total{{cpu=\"{cpu}\"}}")));
    assert!((5e8..1e10).contains(&(cycles / seconds)));

    rig.add_all(1, (1000..2000).map(|label| (format!("1:{label}"), "2:200".into())));
    assert_eq!(Scrape::take().0.lines().count(), scrape.0.lines().count());
}

#[test]
fn label_values_are_escaped_and_bad_or_silent_clients_harm_nobody() {
    isolate();
    sh("ip link add a\"b\\c up type veth");
    let _daemon = Daemon::start(
        "[metrics]\nlisten = \"127.0.0.1:9668\"\n[[port]]\nnumber = 1\ninterface = 'a\"b\\c'\n",
    );
    let _silent: Vec<TcpStream> =
        (0..40).map(|_| TcpStream::connect("127.0.0.1:9668").unwrap()).collect();
    assert!(http("GET / HTTP/1.0\r\n\r\n").contains(" 404 "));
    assert!(http("POST /metrics HTTP/1.0\r\n\r\n").contains(" 405 "));
    assert!(http("\x01\x02\r\n\r\n").contains(" 400 "));
    let labels =
        r#"port="1",type="mpls",partition="0",device="net_af_packet_a\"b\\c",interface="a\"b\\c""#;
    assert_eq!(Scrape::take().get(&format!("port_info{{{labels}}}")), 1.0);
}
