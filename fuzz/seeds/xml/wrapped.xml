<?xml version="1.0" encoding="UTF-8"?>
<KmsResponse xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" Version="1.0.0">
  <UserUri>sip:alice@mcx.example.org</UserUri>
  <KmsUri>kms.example.org</KmsUri>
  <Time>2026-01-01T00:00:00Z</Time>
  <ClientReqUrl>https://kms.example.org/keymanagement/identity/v1/</ClientReqUrl>
  <KmsMessage>
    <KmsKeyProv Version="1.0.0">
      <KmsKeySet Version="1.1.0">
        <KmsUri>kms.example.org</KmsUri>
        <UserUri>sip:alice@mcx.example.org</UserUri>
        <UserID>3c9942b41f3495dc7d940ff768ad09713c4b09729dbc0b2302562be8bf244040</UserID>
        <KeyPeriodNo>1542</KeyPeriodNo>
        <UserDecryptKey><EncryptedKey><KeyInfo><KeyName>AAAAKg==</KeyName></KeyInfo><CipherData><CipherValue>7YSxzPFtuV+JIgSc/704SzTrXasFMpGsPfY15YXA+RVCeWkMGAJoOGiWas+JcYRAbGIUmCxEtAUuWaZzgfR9juABaMPqOwDZEUDnh+WoNMRsxqYAe6CWnj4htUUGrXlkXoh9krmg71zfHJwlANcBydUqmqRbSViLKmRfFQxQgRlNyJPLTpHfZwpaQr49pAASKU73C5qDO5LOtKxJYQ22iWUj+HuPr04nO6NCfybLMaCQiD91+/G3/y17r2VvA3ssiWKFzpOnQgCNlso0TzVt1RarEUSHBFD5GYb35XlkEUQREn8xEBo3YmIZnKCe2zZeF62gxTLYX7WouEzjcRKPTinJzF5guKtpTrjzH6OlOtA=</CipherValue></CipherData></EncryptedKey></UserDecryptKey>
        <UserSigningKeySSK><EncryptedKey><KeyInfo><KeyName>AAAAKg==</KeyName></KeyInfo><CipherData><CipherValue>L9WqoQHOm2/CxpBnCc0wuBcP1pUpo4fOnoX2/Hsb29vt4RKfmGvXI0P6aLyR6oJr</CipherValue></CipherData></EncryptedKey></UserSigningKeySSK>
        <UserPubTokenPVT><EncryptedKey><KeyInfo><KeyName>AAAAKg==</KeyName></KeyInfo><CipherData><CipherValue>P6Y9s1g6RJuABrH2f/xEdt+tfkQ8HoYJ4uDiVSw8L/atHmWqdj2fyCcqyi0kJE7GZpY2RYGj3aNRiLpZl5jYLlcX9A6PMBsaB4LBnWMgNlY=</CipherValue></CipherData></EncryptedKey></UserPubTokenPVT>
      </KmsKeySet>
    </KmsKeyProv>
  </KmsMessage>
</KmsResponse>
