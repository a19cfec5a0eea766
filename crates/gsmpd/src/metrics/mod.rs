//! Prometheus metrics over HTTP. They are read when they are asked for, so nobody pays otherwise.

mod families;

use std::cell::RefCell;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::rc::Rc;
use std::time::{Duration, Instant};

use admin::feed::WorkerRates;
use hyper::body::Incoming;
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{JoinHandle, spawn_local};

use crate::inventory::Inventory;

/// The most clients at once. One more displaces the oldest.
const MAX_CLIENTS: usize = 16;
const TIME_TO_SCRAPE: Duration = Duration::from_secs(10);
const MAX_REQUEST: usize = 16 * 1024;
/// What the workers' load is taken over.
const LOAD_PERIOD: Duration = Duration::from_secs(1);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Clone)]
struct Exporter {
    inventory: Inventory,
    workers: Rc<RefCell<Vec<WorkerRates>>>,
}

pub async fn serve(listener: TcpListener, inventory: Inventory) {
    let exporter = Exporter { inventory, workers: Rc::default() };
    spawn_local(exporter.clone().follow_load());
    let mut clients: VecDeque<JoinHandle<()>> = VecDeque::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        clients.retain(|client| !client.is_finished());
        if clients.len() == MAX_CLIENTS {
            clients.pop_front().inspect(|oldest| oldest.abort());
        }
        clients.push_back(spawn_local(exporter.clone().converse(stream)));
    }
}

impl Exporter {
    async fn follow_load(self) {
        let mut before = (self.inventory.loads(), Instant::now());
        self.workers.replace(self.inventory.worker_rates(&before.0, &before.0, LOAD_PERIOD));
        loop {
            tokio::time::sleep(LOAD_PERIOD).await;
            let after = (self.inventory.loads(), Instant::now());
            self.workers.replace(self.inventory.worker_rates(
                &before.0,
                &after.0,
                after.1 - before.1,
            ));
            before = after;
        }
    }

    async fn converse(self, stream: TcpStream) {
        let service = service_fn(async |request| Ok::<_, Infallible>(self.respond(request).await));
        let connection = http1::Builder::new()
            .keep_alive(false)
            .half_close(true)
            .max_buf_size(MAX_REQUEST)
            .serve_connection(TokioIo::new(stream), service);
        // hyper has told the client what was wrong.
        let _ = tokio::time::timeout(TIME_TO_SCRAPE, connection).await;
    }

    async fn respond(&self, request: Request<Incoming>) -> Response<String> {
        let (status, kind, body) = match (request.method(), request.uri().path()) {
            (&Method::GET | &Method::HEAD, "/metrics") => {
                let workers = self.workers.borrow().clone();
                (StatusCode::OK, OPEN_METRICS, families::text(&self.inventory, &workers).await)
            }
            (_, "/metrics") => (StatusCode::METHOD_NOT_ALLOWED, "text/plain", "Use GET.\n".into()),
            _ => (StatusCode::NOT_FOUND, "text/plain", "The metrics are at /metrics.\n".into()),
        };
        let mut response = Response::new(body);
        *response.status_mut() = status;
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
        response.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
        response
    }
}
