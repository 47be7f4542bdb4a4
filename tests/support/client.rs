//! A node's HTTP API, as the tests call it.

use std::io::Read;
use std::time::Duration;

use serde_json::{Value, json};
use ureq::Body;
use ureq::http::Response;

/// A decimal amount from the API, in cents.
fn cents(amount: &Value) -> u64 {
    amount.as_str().unwrap().replace('.', "").parse().unwrap()
}

#[derive(Clone)]
pub struct Client {
    pub url: String,
    pub token: String,
    agent: ureq::Agent,
}

impl Client {
    pub fn new(url: &str, token: &str) -> Self {
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .max_idle_connections(0);
        Self {
            url: url.into(),
            token: token.into(),
            agent: config.timeout_global(Some(Duration::from_secs(180))).build().new_agent(),
        }
    }

    pub fn order(to: usize, cents: u64) -> Value {
        json!({"to": format!("node-{to}"), "amount": format!("{}.{:02}", cents / 100, cents % 100)})
    }

    fn call(&self, path: &str) -> Result<Response<Body>, ureq::Error> {
        let request = self.agent.get(format!("{}{path}", self.url));
        request.header("Authorization", format!("Bearer {}", self.token)).call()
    }

    fn send(
        &self,
        path: &str,
        body: &Value,
        key: Option<&str>,
        wait_seconds: u64,
    ) -> Result<Response<Body>, ureq::Error> {
        let request = self
            .agent
            .post(format!("{}{path}", self.url))
            .header("Authorization", format!("Bearer {}", self.token));
        let request =
            key.into_iter().fold(request, |request, key| request.header("Idempotency-Key", key));
        request.header("Prefer", format!("wait={wait_seconds}")).send(body.to_string())
    }

    /// The status and the body, or `None` if the node does not answer.
    pub fn try_get(&self, path: &str) -> Option<(u16, String)> {
        let mut response = self.call(path).ok()?;
        Some((response.status().as_u16(), response.body_mut().read_to_string().ok()?))
    }

    /// A body that is read as it comes.
    pub fn open(&self, path: &str) -> impl Read + use<> {
        self.call(path).unwrap().into_body().into_reader()
    }

    /// The `Location` of a request that is accepted and pending.
    #[track_caller]
    pub fn location(&self, path: &str, body: &Value) -> String {
        let response = self.send(path, body, None, 0).unwrap();
        assert_eq!(response.status(), 202);
        response.headers()["location"].to_str().unwrap().to_owned()
    }

    pub fn try_post(
        &self,
        path: &str,
        body: &Value,
        key: Option<&str>,
        wait_seconds: u64,
    ) -> Option<(u16, Value)> {
        let mut response = self.send(path, body, key, wait_seconds).ok()?;
        Some((
            response.status().as_u16(),
            serde_json::from_str(&response.body_mut().read_to_string().ok()?).unwrap(),
        ))
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        let (status, body) = self.try_get(path).expect("an answer");
        assert_eq!(status, 200, "{body}");
        serde_json::from_str(&body).unwrap()
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: &Value, wait_seconds: u64, expected: u16) -> Value {
        let (status, body) = self.try_post(path, body, None, wait_seconds).expect("an answer");
        assert_eq!(status, expected, "{body}");
        body
    }

    pub fn status(&self) -> Value {
        self.get("/v1/status")
    }

    pub fn is_ready(&self) -> bool {
        self.try_get("/readyz").is_some_and(|(status, _)| status == 200)
    }

    pub fn balance(&self) -> u64 {
        cents(&self.get("/v1/balance")["balance"])
    }

    /// Pays, and waits for the commit.
    #[track_caller]
    pub fn pay(&self, to: usize, cents: u64) -> Value {
        self.post("/v1/transfers", &Self::order(to, cents), 170, 201)
    }

    /// Pays, and returns while the payment is pending.
    #[track_caller]
    pub fn submit(&self, to: usize, cents: u64) -> Value {
        self.post("/v1/transfers", &Self::order(to, cents), 0, 202)
    }

    pub fn status_of(&self, transfer: &Value) -> Value {
        self.get(&format!("/v1/transfers/{}", transfer["id"].as_str().unwrap()))["status"].take()
    }

    pub fn history(&self, direction: &str) -> Vec<Value> {
        let (mut all, mut cursor) = (Vec::new(), String::new());
        loop {
            let mut page =
                self.get(&format!("/v1/transfers?limit=1000&direction={direction}{cursor}"));
            all.append(page["transfers"].as_array_mut().unwrap());
            let Some(next) = page["next_cursor"].as_str() else { return all };
            cursor = format!("&cursor={next}");
        }
    }
}
