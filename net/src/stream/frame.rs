//! Frames on a byte stream: a length in four big-endian bytes, then that many bytes.

use std::io::{self, ErrorKind};

use bytes::Bytes;
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::MAX_FRAME_BYTES;

pub(super) async fn write(stream: &mut (impl AsyncWrite + Unpin), frame: &[u8]) -> io::Result<()> {
    stream.write_u32(u32::try_from(frame.len()).map_err(io::Error::other)?).await?;
    stream.write_all(frame).await
}

/// Reads the next frame's length, or `None` if the stream ends between frames.
pub(super) async fn read_length(
    stream: &mut (impl AsyncBufRead + Unpin),
) -> io::Result<Option<usize>> {
    if stream.fill_buf().await?.is_empty() {
        return Ok(None);
    }
    let length = stream.read_u32().await? as usize;
    if length > MAX_FRAME_BYTES {
        let cause = format!("a frame of {length} bytes passes the limit of {MAX_FRAME_BYTES}");
        return Err(io::Error::new(ErrorKind::InvalidData, cause));
    }
    Ok(Some(length))
}

pub(super) async fn read_body(
    stream: &mut (impl AsyncBufRead + Unpin),
    length: usize,
) -> io::Result<Bytes> {
    // The buffer grows with the bytes that arrive, never with the length that was stated.
    let mut frame = Vec::new();
    if stream.take(length as u64).read_to_end(&mut frame).await? < length {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    // The queues count lengths, so spare capacity must not stay behind.
    Ok(frame.into_boxed_slice().into())
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;
    use tokio::io::BufReader;

    use super::*;

    async fn read(stream: &mut BufReader<&[u8]>) -> io::Result<Option<Bytes>> {
        let Some(length) = read_length(stream).await? else { return Ok(None) };
        read_body(stream, length).await.map(Some)
    }

    /// The frames in `input` when it arrives `step` bytes at a time, and how it ends.
    async fn read_all(input: &[u8], step: usize) -> (Vec<Bytes>, Option<ErrorKind>) {
        let mut stream = BufReader::with_capacity(step, input);
        let mut frames = Vec::new();
        loop {
            match read(&mut stream).await {
                Ok(Some(frame)) => frames.push(frame),
                end => return (frames, end.err().map(|error| error.kind())),
            }
        }
    }

    async fn encode(frames: &[Bytes]) -> Vec<u8> {
        let mut output = Vec::new();
        for frame in frames {
            write(&mut output, frame).await.unwrap();
        }
        output
    }

    #[tokio::test]
    async fn the_format_is_frozen() {
        assert_eq!(encode(&["hi".into(), "".into()]).await, b"\0\0\0\x02hi\0\0\0\0");
    }

    #[tokio::test]
    async fn a_length_past_the_limit_is_refused_before_its_body() {
        let limit = MAX_FRAME_BYTES as u32;
        assert_eq!(read_all(&limit.to_be_bytes(), 4).await.1, Some(ErrorKind::UnexpectedEof));
        for length in [limit + 1, u32::MAX] {
            assert_eq!(read_all(&length.to_be_bytes(), 4).await.1, Some(ErrorKind::InvalidData));
        }
    }

    #[tokio::test]
    async fn damaged_input_yields_only_frames_that_it_holds() {
        for seed in 0..3000 {
            let mut rng = Rng::with_seed(seed);
            let frames: Vec<Bytes> = (0..rng.usize(1..6))
                .map(|_| (0..rng.usize(..40)).map(|_| rng.u8(..4)).collect())
                .collect();
            let mut input = encode(&frames).await;
            assert_eq!(read_all(&input, rng.usize(1..64)).await, (frames, None), "seed {seed}");

            for _ in 0..rng.usize(..4) {
                let at = rng.usize(..input.len());
                input[at] ^= 1 << rng.u8(..8);
            }
            if rng.bool() {
                input.truncate(rng.usize(..input.len()));
            }
            let (frames, error) = read_all(&input, rng.usize(1..64)).await;
            let accepted = encode(&frames).await;
            assert!(input.starts_with(&accepted), "seed {seed}");
            assert_eq!(error.is_none(), accepted.len() == input.len(), "seed {seed}");
        }
    }
}
