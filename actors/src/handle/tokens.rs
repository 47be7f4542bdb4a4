//! Named tokens, for whoever may pay only so much.

use qaat_crypto::bytes::Secret;
use qaat_protocol::prover::{Answer, Command};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::{Amount, Error, Handle, Limits, NamedToken};

/// Lets a scanner of logs and repositories know one when it sees it.
const PREFIX: &str = "qaat_";

/// A token that has just been made.
#[non_exhaustive]
pub struct NewToken {
    /// What the node keeps of it.
    pub token: NamedToken,
    /// What its holder presents. The node cannot show it again.
    pub text: Zeroizing<String>,
}

impl Handle {
    /// Makes a token, and returns once it is on disk.
    pub async fn add_token(&self, name: &str, limits: Limits) -> Result<NewToken, Error> {
        let digits = Zeroizing::new(hex::encode(Secret::<32>::random().expose()));
        let text = Zeroizing::new([PREFIX, &digits].concat());
        let hash = NamedToken::hash(&self.network_id(), text.as_bytes());
        let token = self.change_token(Command::AddToken(name.to_owned(), hash, limits)).await?;
        Ok(NewToken { token, text })
    }

    /// Ends a token. Payments that it has had accepted go on.
    pub async fn revoke_token(&self, name: &str) -> Result<NamedToken, Error> {
        self.change_token(Command::RevokeToken(name.to_owned())).await
    }

    async fn change_token(&self, command: Command) -> Result<NamedToken, Error> {
        let Answer::Token(token) = self.ask(command).await? else {
            unreachable!("a change to a token is answered with the token");
        };
        Ok(*token)
    }

    /// The tokens that are not revoked, oldest first.
    pub fn tokens(&self) -> Vec<NamedToken> {
        self.board().tokens().iter().filter(|token| token.revoked_at.is_none()).cloned().collect()
    }

    /// The token that has this text, unless it is revoked.
    pub fn find_token(&self, text: &[u8]) -> Option<NamedToken> {
        let (hash, tokens) = (NamedToken::hash(&self.network_id(), text), self.board().tokens());
        let mut live = tokens.iter().filter(|token| token.revoked_at.is_none());
        live.find(|token| token.hash.as_bytes().ct_eq(hash.as_bytes()).into()).cloned()
    }

    /// The sum of the payments that were accepted from a token since midnight UTC.
    pub async fn spent_today(&self, token: &NamedToken) -> Result<Amount, Error> {
        let (number, now) = (token.number, self.shared().clocks.read().wall);
        self.read(move |history, disk| history.spent(disk, number, now)).await
    }
}
