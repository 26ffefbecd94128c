<?xml version="1.0" encoding="UTF-8"?>
<SignedKmsResponse xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0" xmlns:unused="urn:example:unused" xml:lang="en" Id="root">
  <KmsResponse Version="1.0.0" Id="m">
    <!-- Canonical form has work to do here. -->
    <UserUri>sip:user@example.org</UserUri>
    <KmsUri>kms.example.org</KmsUri>
    <Time>2026-01-01T00:00:00Z</Time>
    <ClientReqUrl>https://kms.example.org/keymanagement/identity/v1/init</ClientReqUrl>
    <KmsMessage><KmsInit Version="1.0.0">
      <KmsCertificate Version="1.1.0" Role="Root">
        <KmsUri>kms.example.org</KmsUri>
        <UserIdFormat>2</UserIdFormat>
        <UserKeyPeriod>2592000</UserKeyPeriod>
        <UserKeyOffset>0</UserKeyOffset>
        <PubEncKey>0471baafea1f00369a263c6091c0b266741c82d7846bd236912999a1d615ee58c60f55b121d80cb6799a88a496b9a5b15a6005d29d3f71017779ad7675e71224ab2acd79580e67d00c514c503c915ccda79ec9fee76ca771a2a6eeffd135c598d44b43dd2d8b06442eb729748cfcdb0db0cfdf65021add990f52e9dd1cc01c29ba2b5d09f4783d82b4de8ff1b404b0f5f847cc54db460a5fb8a7eed2a754b6a0e01ba6c4bb1115b541c7d9d0ea28e11a97416e131aa501da87da0a91a2f1b88e23b62ed15b8f10f6c8693c8d0ab40b8e8063c10c4e3572b430d9c5f1b140d1e5ae57351a26a098d931c1727df4a933b111ffe240fe917da2684f8742fe675d30e8</PubEncKey>
        <PubAuthKey>04dc68c98c9530b35216aec56cf5dfeb9c9cf735d823db98a7cc193846873d0eaebf15bce854d8c369afff8c3c28dd98362fe1d0c4d0814a0959c32b51b3a66137</PubAuthKey>
      </KmsCertificate>
    </KmsInit></KmsMessage>
    <x:note xmlns:x="urn:example:x" x:b="&#9;&quot;" a="1"><![CDATA[<é>]]>&#13;<x:empty/></x:note>
  </KmsResponse>
  <ds:Signature xmlns:ds="http://www.w3.org/2000/09/xmldsig#">
    <ds:SignedInfo>
      <ds:CanonicalizationMethod Algorithm="http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments"/>
      <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>
      <ds:Reference URI="#root">
        <ds:Transforms><ds:Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/></ds:Transforms>
        <ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/>
        <ds:DigestValue>MV+qhjckn/kbRxtPHTBIecUgxtioZXBKVrDEoDpS6no=</ds:DigestValue>
      </ds:Reference>
    </ds:SignedInfo>
    <ds:SignatureValue>ECAufZzlFtk4+DVu6GEcMEeG/E9KR6X0nde3F3ezKG0=</ds:SignatureValue>
    <ds:KeyInfo><ds:KeyName>AAAAKg==</ds:KeyName></ds:KeyInfo>
  </ds:Signature>
</SignedKmsResponse>
