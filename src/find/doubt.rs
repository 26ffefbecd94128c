//! Why what was found may not be what was sent.

use super::recognize;

/// Where there is a doubt, a flaw is not held against the sender. Each displays as the reason, and
/// what to supply instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Doubt {
    #[error(
        "the capture lacks part of it; capture whole packets and all fragments, and give all the \
         files of a rotated capture"
    )]
    Lost,
    #[error(
        "it lies within a tunnel or protocol that is not read; capture outside that, or export \
         the PDUs from Wireshark"
    )]
    UnknownProtocol,
    #[error("the text breaks off within it; give the whole text, or the capture")]
    Cut,
    #[error(
        "the log may have cut, split or interrupted it; give the capture, or a log with longer lines"
    )]
    Log,
    #[error("it had to be pieced together, and a piece may be missing; give the capture")]
    Joined,
    #[error("Wireshark's tree cuts long values short; give the capture, or add -x to tshark's -V")]
    Tree,
    #[error("the program that printed it wrote dots for some octets; give the capture")]
    Printed,
    #[error(
        "it was saved as text, which changed its octets; give a binary capture, as from -w FILE"
    )]
    SavedAsText,
    #[error("the format of the capture is not read; convert it to pcapng with editcap")]
    Foreign,
}

impl Doubt {
    /// Whether a Content-Length that fits the body dispels it.
    pub(super) fn is_about_length(self) -> bool {
        matches!(
            self,
            Self::UnknownProtocol | Self::Cut | Self::Log | Self::Joined
        )
    }

    /// What is left of it for a message that stands unbroken on one line. A logger can only have
    /// cut off its end, and has not if the message `is_closed` by a tag.
    pub(super) fn on_one_line(self, octets: &[u8], is_closed: bool) -> Option<Self> {
        let is_intact =
            || is_closed || (recognize::is_likely(octets) && !recognize::ends_early(octets));
        (self != Self::Log || !is_intact()).then_some(self)
    }
}
