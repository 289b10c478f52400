//! The file of a model or a table to bytes, and those to text.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::OnceLock;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The text, and the name of the encoding that it was read in. `None` if the bytes are not text.
///
/// A byte-order mark decides. Without one, zeros in every other byte mean UTF-16, and whatever
/// is not valid UTF-8 is taken as Windows-1252, which is what spreadsheets write.
pub fn decode(bytes: &[u8]) -> Option<(Cow<'_, str>, &'static str)> {
    let (text, encoding) = match (Encoding::for_bom(bytes), unmarked_utf16(bytes).unwrap_or(UTF_8)) {
        (Some((encoding, mark)), _) => (encoding.decode_without_bom_handling(&bytes[mark..]).0, encoding),
        (None, encoding) => match encoding.decode_without_bom_handling_and_without_replacement(bytes) {
            Some(text) => (text, encoding),
            None if encoding == UTF_8 => (WINDOWS_1252.decode_without_bom_handling(bytes).0, WINDOWS_1252),
            None => return None,
        },
    };
    Some((without_padding(text)?, encoding.name()))
}

/// Instruments pad a field with NULs up to the end of its line or cell. Anywhere else they show binary data.
fn without_padding(text: Cow<'_, str>) -> Option<Cow<'_, str>> {
    let bytes = text.as_bytes();
    let ends_a_field = |at: usize| bytes.get(at + 1).is_none_or(|next| b"\0\r\n\t,; \"".contains(next));
    let is_binary = |byte: &u8| byte.is_ascii_control() && !b"\0\r\n\t\x0C\x1A".contains(byte);
    match memchr::memchr(0, bytes) {
        None => Some(text),
        Some(first) => {
            (first > 0 && memchr::memchr_iter(0, bytes).all(ends_a_field) && !bytes.iter().any(is_binary))
                .then(|| text.replace('\0', "").into())
        }
    }
}

fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = || bytes.chunks_exact(2).take(256);
    let mostly_zero = |side: usize| 2 * pairs().filter(|pair| pair[side] == 0).count() > pairs().count();
    match (mostly_zero(0), mostly_zero(1)) {
        (false, true) => Some(UTF_16LE),
        (true, false) => Some(UTF_16BE),
        _ => None,
    }
}

/// Standard input, which is read once and then kept.
pub fn read_standard_input(most_bytes: usize) -> io::Result<Vec<u8>> {
    static BYTES: OnceLock<Result<Vec<u8>, io::ErrorKind>> = OnceLock::new();
    let read = || read_up_to(io::stdin(), 0, most_bytes).map_err(|error| error.kind());
    Ok(BYTES.get_or_init(read).clone()?)
}

pub fn read_file(path: &Path, most_bytes: usize) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    match file.metadata()?.len() {
        length if length > most_bytes as u64 => Err(io::ErrorKind::FileTooLarge.into()),
        length => read_up_to(file, length as usize, most_bytes),
    }
}

/// Stops at `most_bytes`, so that an endless stream is an error and not a crash.
pub fn read_up_to(stream: impl Read, expected: usize, most_bytes: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(expected + 1);
    match stream.take(most_bytes as u64 + 1).read_to_end(&mut bytes)? {
        length if length > most_bytes => Err(io::ErrorKind::FileTooLarge.into()),
        _ => Ok(bytes),
    }
}
