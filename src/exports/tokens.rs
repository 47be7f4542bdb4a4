//! Named tokens.

#[doc = example!(nodes r#"
let mut limits = Limits::default();
limits.max_daily = Some(eur("20"));
let token = acme.add_token("payroll", limits).await?.token;
let pay = || acme.submit_as(Some(&token), vec![Order::new("bolt", eur("12.50"))], None);
assert!(pay().await.is_ok());
assert!(matches!(pay().await, Err(Error::OverDailyLimit { .. })));
"#)]
#[doc(inline)]
pub use qaat_actors::Limits;

#[doc = example!(nodes r#"
let NewToken { token, text, .. } = acme.add_token("payroll", Limits::default()).await?;
assert_eq!(acme.find_token(text.as_bytes()), Some(token));
"#)]
#[doc(inline)]
pub use qaat_actors::NewToken;

#[doc = example!(nodes r#"
acme.add_token("payroll", Limits::default()).await?;
let revoked: NamedToken = acme.revoke_token("payroll").await?;
assert!(revoked.revoked_at.is_some() && acme.tokens().is_empty());
"#)]
#[doc(inline)]
pub use qaat_actors::NamedToken;

#[doc = example!(nodes r#"
assert_eq!(acme.revoke_token("payroll").await, Err(Error::Token(NamedTokenError::Unknown)));
"#)]
#[doc(inline)]
pub use qaat_actors::NamedTokenError;
