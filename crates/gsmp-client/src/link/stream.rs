//! A byte stream, plain or in TLS.

use std::future::poll_fn;
use std::io::ErrorKind;
use std::pin::{Pin, pin};
use std::task::Poll;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};

use crate::Error;

const READ_SIZE: usize = 64 * 1024;

/// Sends some of `outbox`, or receives into `inbox`. Nothing is lost if it is cancelled.
pub(super) async fn transfer(
    stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    outbox: &mut Vec<u8>,
    inbox: &mut Vec<u8>,
) -> Result<(), Error> {
    inbox.reserve(READ_SIZE);
    poll_fn(|cx| {
        if outbox.is_empty() {
            // TLS may hold back some of what it has taken. A failure shows in the reading.
            let _ = Pin::new(&mut *stream).poll_flush(cx);
        } else if let Poll::Ready(sent) = Pin::new(&mut *stream).poll_write(cx, outbox) {
            outbox.drain(..sent?);
            return Poll::Ready(Ok(()));
        }
        pin!(stream.read_buf(inbox)).poll(cx).map(|read| match read {
            Ok(0) => Err(Error::Closed),
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(Error::Closed),
            read => Ok(read.map(drop)?),
        })
    })
    .await
}
