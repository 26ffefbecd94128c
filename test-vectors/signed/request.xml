<?xml version="1.0" encoding="UTF-8"?>
<SignedKmsRequest xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0" xmlns:unused="urn:example:unused" xml:lang="en" Id="root">
  <KmsRequest Version="1.0.0" Id="m">
    <!-- Canonical form has work to do here. -->
    <UserUri>sip:user@example.org</UserUri>
    <KmsUri>kms.example.org</KmsUri>
    <Time>2026-01-01T00:00:00Z</Time>
    <ClientReqUrl>https://kms.example.org/keymanagement/identity/v1/init</ClientReqUrl>
    <x:note xmlns:x="urn:example:x" x:b="&#9;&quot;" a="1"><![CDATA[<é>]]>&#13;<x:empty/></x:note>
  </KmsRequest>
  <ds:Signature xmlns:ds="http://www.w3.org/2000/09/xmldsig#">
    <ds:SignedInfo>
      <ds:CanonicalizationMethod Algorithm="http://www.w3.org/TR/2001/REC-xml-c14n-20010315"/>
      <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>
      <ds:Reference URI="#m">
        <ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/>
        <ds:DigestValue>YB1QdKJj39eJI+iXi8ZeRi3FougiUoyJNyPftazdi0Y=</ds:DigestValue>
      </ds:Reference>
    </ds:SignedInfo>
    <ds:SignatureValue>ZafeZctkh1Z3a9Ts3A3xik5B2eyYqs9tn0xDd8CBAqw=</ds:SignatureValue>
    <ds:KeyInfo><ds:KeyName>AAAAKg==</ds:KeyName></ds:KeyInfo>
  </ds:Signature>
</SignedKmsRequest>
